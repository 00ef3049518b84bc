"""The best conditions without storage, and with it."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
for policy in ("NIS", "UIS"):
    result = batchopt.optimise(case.with_values({"storage.policy": policy}))
    settings = result.design.products["B"].settings
    conditions = f"{settings['react.time']:.1f} h at {settings['react.temperature']:.1f} K"
    print(f"{policy}: {conditions}, {result.cost.total / 200_000:.3f} USD/mol")
result.save("out")
