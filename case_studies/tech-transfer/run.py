"""Cost the recipe as written, optimise it, and compare the two."""

from pathlib import Path

import batchopt

here = Path(__file__).parent
case = batchopt.load(here / "case.toml")
written = batchopt.evaluate(case, here / "as-written.toml")
best = batchopt.optimise(case)
print(best, end="\n\n")

print(f"{'':<38}{'as written':>12}{'optimised':>12}")
for line in ("materials", "waste", "utilities", "cleaning", "rental", "total"):
    print(f"{line + ', USD':<38}{written.cost[line]:>12,.0f}{best.cost[line]:>12,.0f}")
print(f"{'campaign, h':<38}{written.campaign_time:>12.0f}{best.campaign_time:>12.0f}")
before, after = (result.design.products["amide"].settings for result in (written, best))
for name in after:
    print(f"{name:<38}{before[name]:>12.4g}{after[name]:>12.4g}")

best.save("out")
best.plot_trajectories().figure.savefig("out/trajectories.png")
