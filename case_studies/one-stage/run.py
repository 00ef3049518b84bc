"""Optimise the campaign, and see what the horizon costs."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
result = batchopt.optimise(case)
print(result)
result.save("out")

unhurried = batchopt.optimise(case.with_values({"horizon": None}))
print(
    f"\nWith no horizon, {', '.join(unhurried.design.units)} would do, for {unhurried.cost.total:,.0f} USD."
)
