"""The month's plan, and what its due date and its outage cost."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
plan = batchopt.optimise(case, runners_up=0)
print(plan, end="\n\n")
plan.save("out")

for question, values in {
    "Amber due at the end of the month": {"products.Amber.due": "31 day"},
    "An inspection of one day": {"calendar.outages.1.duration": "1 day"},
}.items():
    other = batchopt.evaluate(case.with_values(values), plan.design)
    print(f"{question}: saves {plan.cost.total - other.cost.total:,.0f} USD")
