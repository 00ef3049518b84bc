"""Optimise the campaign, and compare the work that each method takes."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
result = batchopt.optimise(case)
print(result, end="\n\n")
result.save("out")

for method in ("sopi", "posi", "enumerate"):
    other = batchopt.optimise(case, method=method)
    print(f"{method:>9}: {other.cost.total:,.0f} USD, {other.effort.simulations:,} simulations")
