from pathlib import Path

import batchopt

case = Path(__file__).with_name("case.toml")
for levels in (2, 4, 8):
    cells = batchopt.synthesise(case, values={"search.method": "uniform", "search.levels": levels})
    print(f"{levels} levels: cost {cells.cost.total:,.0f}, lower bound {cells.lower_bound:,.0f}")

result = batchopt.synthesise(case)
print(result)
result.save("out")
