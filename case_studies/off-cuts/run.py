"""The off-cuts recycled, beside the same off-cuts merely credited at the price of the feed."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
distil = "products.Heptane.tasks.distil"
credit = {f"{distil}.cuts.{cut} off-cut.to": "recycle" for cut in ("first", "second")}
credit[f"{distil}.recycle_credit"] = dict.fromkeys(case.components, 1)

recycled, credited = batchopt.optimise(case), batchopt.optimise(case.with_values(credit))
for name, result in (("recycled", recycled), ("credited", credited)):
    settings = result.design.products["Heptane"].settings
    points = ", ".join(f"{value:.3f}" for key, value in settings.items() if key.endswith("distilled"))
    print(f"{name}: {result.cost.total:,.0f} USD at reflux {settings['distil.reflux']:.2f}, cuts at {points}")

real = batchopt.evaluate(case, credited.design)
print("The credited design, with its off-cuts really recycled:")
print(*(real.reasons or [f"{real.cost.total:,.0f} USD"]), sep="\n")
recycled.save("out")
