"""The quarter's plan, and the same plan mended after a breakdown."""

from pathlib import Path

import batchopt

case = batchopt.load(Path(__file__).with_name("case.toml"))
plan = batchopt.optimise(case, runners_up=0)
print(plan, end="\n\n")
plan.save("out")

use = plan.unit_use.set_index("unit")
dryer = use.filter(like="D-", axis=0)["working"].idxmax()
breakdown = {"unit": dryer, "start": "2027-01-21 10:00", "duration": "3 day", "reason": "breakdown"}
outages = [*case.to_dict()["calendar"]["outages"], breakdown]
mended = batchopt.replan(case.with_values({"calendar.outages": outages}), plan, now="2027-01-21 10:00")
print(f"After {dryer} breaks down:", mended, sep="\n")
mended.save("mended")
