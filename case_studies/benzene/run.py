from pathlib import Path

import batchopt

case = Path(__file__).with_name("case.toml")
result = batchopt.synthesise(case)
print(result)
result.save("out")

single = batchopt.synthesise(case, values={"units.column.min_reflux": 0, "search.best": 1})
print(f"\nWith any reflux trusted: {single.flowsheets[0].structure}, {single.cost.total:,.0f} USD")
