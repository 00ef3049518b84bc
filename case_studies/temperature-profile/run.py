"""Find the best profile, and what it gains over the best constant temperature."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
for steps in (1, 5, 20):
    result = batchopt.optimise(case.with_values({"products.B.tasks.react.temperature.steps": steps}))
    print(f"{steps:>2} steps: yield {1000 / result.cost.total:.7f}")

result.save("out")
result.plot_trajectories().figure.savefig("out/trajectories.png")
