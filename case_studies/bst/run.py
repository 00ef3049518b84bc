from pathlib import Path

import batchopt

case = Path(__file__).with_name("case.toml")
two_columns = {
    "search.order": ["microfilter", "tank", "diafilter", "hydrophobic", "gel", "ultrafilter"],
    "units.microfilter.concentration": "450 g/L",
    "units.diafilter.diavolumes": 4,
    "units.ultrafilter.concentration": "350 g/L",
}
as_printed = {"products.waste.charge": {}}
for column in ("gel", "hydrophobic"):
    as_printed |= {f"units.{column}.packing_price": "0 USD/L", f"units.{column}.max_diameter": "100 m"}
runs = {
    "A given train": two_columns,
    "The best train by the thesis's costing": as_printed,
    "The best train": {},
}
for title, values in runs.items():
    result = batchopt.synthesise(case, values=values)
    delivered = result.streams().set_index("to").loc["product", "BST (kg/h)"]
    print(f"{title} delivers {delivered:.3f} kg/h of BST.\n{result}\n")
result.save("out")
