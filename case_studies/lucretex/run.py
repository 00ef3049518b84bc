"""Cost Barrera's four designs and the two stored optima. With --search, look for the optimum afresh."""

import sys
from pathlib import Path

import batchopt

here = Path(__file__).parent
case = batchopt.load(here / "case.toml")
for name in ("base", "base-storage", "improved", "final", "unsafe", "optimum"):
    result = batchopt.evaluate(case, here / "designs" / f"{name}.toml")
    print(f"{name:13}{result.cost.total:12,.0f} USD {result.campaign_time / 24:6.1f} days")
if "--search" in sys.argv:
    result = batchopt.optimise(case, progress=print)
    print(result)
result.save("out")
