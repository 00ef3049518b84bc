"""The best design by each column model."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
distil = "products.B.tasks.distil"
shortcut = {f"{distil}.method": "shortcut"}
shortcut |= {f"{distil}.cuts.{cut}.keys": ["A", "C"] for cut in ("forerun", "product")}
for name, variant in (("short-cut", case.with_values(shortcut)), ("tray by tray", case)):
    result = batchopt.optimise(variant)
    reflux = result.design.products["B"].settings["distil.reflux"]
    print(f"{name}: reflux {reflux:.2f}, {result.cost.total / 200_000:.3f} USD/mol")
result.save("out")
