"""The path constraints of a period: its limits, the fill, the ratings and the jacket's load."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from batchopt.case.tasks.periods import Conditions, Period
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.specification import THERMAL
from batchopt.process.guards import possible_temperature
from batchopt.process.reactor.balances import Balances
from batchopt.process.specification import limits_on
from batchopt.process.summary import Limit, Scalar
from batchopt.process.vessel import APPROACH, Vessel


class Need(NamedTuple):
    """A load on the unit: the stated charge needs `amount`, and the formula `offer` is what a unit has."""

    amount: Scalar
    offer: str


class PathConstraints:
    """What must hold all through a period.

    `rows` are the quantities whose peaks are wanted. A trough is the peak of the negative.
    """

    def __init__(
        self,
        task: ReactorTask,
        period: Period,
        conditions: Conditions,
        balances: Balances,
        vessel: Vessel,
        dosed: bool,
    ) -> None:
        self._task, self._vessel, self._limits = task, vessel, task.limits + period.limits
        s = balances.symbols
        rows: dict[str, Scalar] = {}
        for number, limit in enumerate(self._limits, 1):
            value = balances.bounded(limit, limit.quantity in THERMAL)
            rows |= {f"{number} {key}": value if key == "max" else -value for key in limit.bounds}
        if balances.swells:
            rows |= {"fullest": s["basis"] * balances.volume, "emptiest": -s["basis"] * balances.volume}
        if conditions.floats:
            rows |= {"hottest": s["temperature"], "coldest": -s["temperature"]}
        heats = [reaction.heat or 0.0 for reaction in task.reactions]
        stirred = dosed or conditions.ramp or conditions.floats
        for cause, sign, medium in (
            ("cooling", 1, task.cooling_medium),
            ("heating", -1, task.heating_medium),
        ):
            if medium and not conditions.adiabatic and (stirred or any(heats)):
                # No jacket can pass heat the wrong way, so the need soars as the drive vanishes.
                drive = ca.fmax(sign * (s["temperature"] - float(medium)), APPROACH / 2)
                rows[cause] = sign * balances.thermal("cooling_duty") / drive
                rows[f"{cause} drive"] = ca.fmin(
                    APPROACH - sign * (s["temperature"] - float(medium)),
                    sign * balances.cooling / balances.capacity,
                )
        if (
            conditions.jacket_temperature
            and not task.cooling_medium
            and task.unit_type in vessel.context.jacketed
        ):
            by_litre = task.jacket_ua is not None and task.jacket_ua.unit.endswith("/L")
            rows["jacket"] = s["ua"] * (s["basis"] * balances.volume if by_litre else 1)
        self._offers: dict[str, tuple[str, str]]  # by row: the cause of a cap, and what a unit offers
        self._offers = {cause: (cause, "ua") for cause in ("cooling", "heating", "jacket") if cause in rows}
        for number, limit in enumerate(self._limits, 1):
            if limit.capacity:
                self._offers[f"{number} max"] = limit.label, limit.capacity.text
        if vessel.context.integrator.traces and self._offers:
            raise NotImplementedError("the limit that heat or gas puts on its batch")
        self._places = {name: i for i, name in enumerate(rows)}
        self.rows = ca.vertcat(ca.SX(0, 1), *rows.values())

    def book(self, peaks: ca.SX, intervals: int, where: str) -> dict[str, Need]:
        """Enter the `peaks` of the intervals in the vessel's account. Gives the batch's caps, by cause."""
        vessel = self._vessel

        def along(name: str, sign: float = 1.0) -> list[Scalar]:
            return ca.horzsplit(sign * peaks[self._places[name], :]) if name in self._places else []

        for number, limit in enumerate(self._limits, 1):
            if limit.capacity:
                continue
            for entry in limits_on(limit, (), where or "throughout", vessel.terms):
                values = along(f"{number} max") if entry.upper else along(f"{number} min", -1.0)
                vessel.limits.append(replace(entry, values=tuple(values)))
        vessel.volumes += along("fullest")
        vessel.lows += along("emptiest", -1.0)
        vessel.hottest += along("hottest")
        vessel.coldest += along("coldest", -1.0)
        if extremes := along("coldest", -1.0) + along("hottest"):
            vessel.limits += possible_temperature(f"temperature {where}".strip(), extremes)
        needs = {}
        for cause in ("cooling", "heating"):
            if values := along(f"{cause} drive"):
                label = f"shortfall of the {cause} medium's temperature {where}".strip()
                worst = ca.mmax(ca.horzcat(*values))
                vessel.limits.append(Limit(label, (worst,), 0.0, True, "K", 100.0, guard=True))
        for row, (cause, offer) in self._offers.items():
            for step, tops in enumerate(
                ca.horzsplit(peaks[self._places[row], :], peaks.size2() // intervals), 1
            ):
                label = f"{cause} {where}".strip() + (f", step {step}" if intervals > 1 else "")
                label += f", limit {row.split()[0]}" * (label in needs)
                needs[label] = Need(ca.mmax(tops), offer)
        return needs
