"""Optimise the campaign."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
result = batchopt.optimise(case)
print(result)
result.save("out")
