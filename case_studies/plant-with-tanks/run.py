"""Size the plant with its tank, and then with none."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).parent / "case.toml")
sizing = batchopt.size(case)
print(sizing)
sizing.save("out")

without = batchopt.size(case.with_values({"storage": {"policy": "NIS"}}))
print(f"\nThe tank saves {without.cost.total - sizing.cost.total:,.0f} USD")
