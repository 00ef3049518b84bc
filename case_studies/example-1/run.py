"""The cheapest reaction time, beside the one at which the yield peaks."""

import math
from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
result = batchopt.optimise(case)
print(result)
result.save("out")

peak = 20 * math.log(2)
greedy = batchopt.evaluate(case, {"products": {"B": {"settings": {"react.time": f"{peak} h"}}}})
extra = greedy.cost.total - result.cost.total
print(f"\nStopping at the peak yield, after {peak:.1f} h, costs {extra:,.0f} USD more.")
