"""Two products in one horizon: the design, the worth of an hour, and a check by enumeration."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
result = batchopt.optimise(case)
result.save("out")
print(result)

longer = batchopt.optimise(case.with_values({"horizon": f"{case.horizon + 1} h"}), start=result.design)
print(f"\nSolved again with one more hour, it costs {result.cost.total - longer.cost.total:,.0f} USD less.")

listed = batchopt.optimise(case, method="enumerate")
print(f"The best of all {listed.effort.structures} pairs of structures costs {listed.cost.total:,.0f} USD.")
