"""The best design, and the same recipe with its mother liquor thrown away."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
result = batchopt.optimise(case)
print(result)
once = batchopt.optimise(case.with_values({"products.Amide.tasks.filter.rest_to": "waste"}), runners_up=0)
print(f"With no liquor recycled: {once.cost.total:,.0f} USD")
result.save("out")
