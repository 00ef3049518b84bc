from pathlib import Path

import batchopt

case = Path(__file__).with_name("case.toml")
two_columns = {
    "search.order": ["microfilter", "tank", "diafilter", "hydrophobic", "gel", "ultrafilter"],
    "units.microfilter.concentration": "450 g/L",
    "units.diafilter.diavolumes": 4,
    "units.ultrafilter.concentration": "350 g/L",
}
for title, values in (("A given train", two_columns), ("The best train", {})):
    result = batchopt.synthesise(case, values=values)
    delivered = result.streams().set_index("to").loc["product", "BST (kg/h)"]
    print(f"{title} delivers {delivered:.3f} kg/h of BST.\n{result}\n")
result.save("out")
