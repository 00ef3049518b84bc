"""The best vessels under steady cycling, and in whole batches."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
for costing in ("steady", "scheduled"):
    result = batchopt.optimise(case.with_values({"costing": costing}))
    print(result, end="\n\n")
result.save("out")
