"""Size a coatings plant, then see what a shorter working year would cost."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).parent / "case.toml")
sizing = batchopt.size(case)
print(sizing)
sizing.save("out")

print("\nHorizon   Cost")
for hours in (4000, 5000, 6000):
    print(f"{hours} h    {batchopt.size(case.with_values({'horizon': f'{hours} h'})).cost.total:,.0f} EUR")
