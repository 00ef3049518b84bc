"""The best design at rental charges from a quarter of today's to four times."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
sweep = batchopt.sweep(case, rental="0.25:4:17:log")
print(sweep)
sweep.save("out")
