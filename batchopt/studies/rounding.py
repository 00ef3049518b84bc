"""Set-points rounded to steps that operators can run."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from batchopt.api import evaluate
from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.fields import Setting
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.design_file import Source
from batchopt.errors import InputError, SimulationError, suggest
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.costings import evaluator_of
from batchopt.evaluation.evaluator import Evaluator
from batchopt.evaluation.problem import DesignProblem
from batchopt.fitting.chance import refuse_chance, with_chance
from batchopt.numerics.deadline import Deadline
from batchopt.report.sheets import settings_of
from batchopt.report.summary import figure, money
from batchopt.report.tables import Row
from batchopt.results.result import Result
from batchopt.studies.charge_rounding import read_charge_steps, round_charges
from batchopt.studies.designs import today
from batchopt.studies.runner import STOPPED, Runner

Notches = tuple[int, ...]
_NO_MARGIN = "Rounding keeps no margin for the errors of the fitted constants; ask for one with --chance."
_MOST_TRIALS, _FINALISTS = 20_000, 8


@dataclass(frozen=True)
class RoundedSetting:
    """One value of a setting, which may stand at whole multiples of `step` in the unit of `scale`."""

    product: str
    name: str
    place: int | None  # in a profile
    scale: Scale
    step: float
    notches: range

    def at(self, notch: int) -> float:
        return self.scale.working(float(f"{notch * self.step:.12g}"))


def round_settings(
    case: Case,
    steps: Mapping[str, Any] | None = None,
    design: Source = None,
    *,
    charges: bool | Mapping[str, Any] = False,
    chance: float | None = None,
    seed: int = 0,
    time_limit: float | Deadline | None = None,
) -> Result:
    """Put every free setting on a step, at the least cost that still meets each limit, on the same units.

    Args:
        case: from `load`, or built with `Case`.
        steps: by setting, as in `{"react.time": "30 min", "temperature": "5 °C"}`. Values are multiples of
            the step in its unit. A setting with none keeps about two figures, or whole degrees.
        charges: whether to round the plant's charges too, in kg, on steps of 2 % or less; or steps by
            component, as in `{"amine": "25 kg", "toluene": "50 L"}`. The result's case has those changes.
        chance: with which the specifications must hold at the rounded settings, as in `optimise`.
        design: as in `evaluate`; the optimum if left out.
        seed, time_limit: of the search for the optimum. A Deadline covers the rounding too.

    Returns:
        The rounded design's Result. Its notes say what the rounding costs. It is "infeasible" if no
        rounded settings were found that meet every limit.
    """
    runner = Runner("round", case, seed=seed, time_limit=time_limit)
    given = _read_steps(case, steps or {})
    weights = read_charge_steps(case, charges) if charges else None
    if chance is not None:
        refuse_chance(case, chance, certify=False)
        if charges:
            raise InputError.at("chance", "does not hold for rounded charges; leave out one of the two")
    stop = runner.deadline.share(1.0)
    with stop.catching_interrupt():
        base = today(runner, 0.6, design, stop)
        if chance is not None and base.design:
            result = _rounded_for(chance, base, given, seed, stop, runner.deadline)
        else:
            result = _rounded(case, base, given, stop.share(1.0 if weights is None else 0.5), runner.deadline)
            result = replace(
                result, notes=(*result.notes, *[_NO_MARGIN] * bool(case.fitted and result.design))
            )
        if weights is not None and result.cost is not None:
            result = _with_round_charges(base, result, weights, stop, runner.deadline)
    stop.abort_if_empty(result.design)
    return replace(result, notes=(*result.notes, STOPPED)) if stop.interrupted else result


def _rounded_for(
    chance: float,
    base: Result,
    given: Mapping[tuple[str, str], tuple[Scale, float]],
    seed: int,
    stop: Deadline,
    end: Deadline,
) -> Result:
    """Rounded within specifications that are tightened until they hold with that chance."""
    tried: list[Result] = []

    def optimum(tightened: Case, share: Deadline, _: Design | None) -> Result:
        tried.append(_rounded(tightened, replace(base, case=tightened), given, share, end))
        return tried[-1]

    def restated(design: Design) -> Result:
        found = next(one for one in tried if one.design == design)
        result = evaluate(base.case, design, time_limit=end.time_limit)
        return replace(result, notes=(*result.notes, found.notes[-1]), rows={**found.rows, **result.rows})

    return with_chance(base.case, chance, seed, stop, optimum, restated)


def _rounded(
    case: Case,
    base: Result,
    given: Mapping[tuple[str, str], tuple[Scale, float]],
    stop: Deadline,
    end: Deadline,
) -> Result:
    if base.design is None or base.cost is None:
        return base
    problem = DesignProblem.of(base.case)
    x, layout = problem.settings(base.design), base.design.layout
    if not x.size:
        return replace(
            base, notes=(*base.notes, "The case has no free setting, so there is nothing to round.")
        )
    settings = list(_settings(base.case, given, x))
    ranked = _Lattice(evaluator_of(problem), settings, Candidate(layout, x)).search(stop.share(0.6))
    results = [evaluate(base.case, problem.design(layout, ranked[0].x), time_limit=end.time_limit)]
    for candidate in ranked[1:_FINALISTS]:
        if not results[-1].cost:
            results.append(
                evaluate(base.case, problem.design(layout, candidate.x), time_limit=end.time_limit)
            )
    best = results[-1]
    if best.design is None or best.cost is None:
        reason = "no rounded settings were found that meet every limit; try finer steps. The nearest miss:"
        return replace(results[0], method="rounding", proved=False, reasons=(reason, *results[0].reasons))
    note = f"Rounding the set-points {_price_of(best.cost.total, base.cost.total, case)}"
    rows = tuple(map(_row, settings, x.tolist(), problem.settings(best.design).tolist()))
    single = [f"{r['setting']} {figure(r['rounded'], 9)} {r['unit']}".strip() for r in rows if not r["step"]]
    note += f" They are: {'; '.join(single)}." if len(single) == len(rows) and len(case.products) == 1 else ""
    return replace(best, notes=(*best.notes, note), rows={**best.rows, "rounding": rows})


def _with_round_charges(
    base: Result, rounded: Result, steps: Mapping[str, Quantity], stop: Deadline, end: Deadline
) -> Result:
    """Charges are rounded last, so they overrule the steps of the settings that give them."""
    result = round_charges(rounded, steps, stop, end)
    if result.cost is None or base.cost is None:
        return result
    if not (rows := result.rows["rounded_charges"]):
        return replace(
            rounded, notes=(*rounded.notes, "No charge is stated by a value, so none was rounded.")
        )
    charged = {(row["product"], row["setting"]) for row in rows}
    kept = tuple(
        row for row in rounded.rows.get("rounding", ()) if (row["product"], row["setting"]) not in charged
    )
    most = max(rows, key=lambda row: abs(row["changed_by"]))
    listed = "; ".join(f"{row['material']} {figure(row['rounded'], 9)} {row['unit']}" for row in rows)
    change = f"The largest change to the recipe is {100 * most['changed_by']:+.2g} % in {most['setting']}. "
    note = (
        f"Rounding the set-points and the charges {_price_of(result.cost.total, base.cost.total, base.case)} "
        f"The standard batch takes: {listed}. {change if most['changed_by'] else ''}"
        "Smaller batches are in proportion."
    )
    return replace(result, notes=(*result.notes, note), rows={**result.rows, "rounding": kept})


def _price_of(rounded: float, total: float, case: Case) -> str:
    extra = rounded - total
    share = f" ({figure(100 * abs(extra / total), 2)} %)" if total else ""
    amount = f"{money(abs(extra), extra)} {case.currency}{share}"
    return f"{'costs' if extra >= 0 else 'saves'} {amount}, against {money(total, total)} before."


def _read_steps(case: Case, steps: Mapping[str, Any]) -> dict[tuple[str, str], tuple[Scale, float]]:
    """A name may be a whole path or any end of it. The longer name wins."""
    free = {key: setting for key, setting in settings_of(case).items() if setting.free}
    found = {}
    for name in sorted(steps, key=len):
        keys = [
            (owner, own)
            for owner, own in free
            if name == f"{owner}.{own}" or f".products.{owner}.tasks.{own}".endswith(f".{name}")
        ]
        if not keys:
            raise InputError.at(
                name, f"is no free setting; {suggest(name, dict.fromkeys(k for _, k in free))}"
            )
        for key in keys:
            try:
                step = parse_quantity(steps[name], (free[key].unit,), difference=True)
                scale = Scale.of(step, difference=True)
                size = scale.written(step)
            except ValueError as error:
                raise InputError.at(name, str(error)) from None
            try:
                scale = Scale.of(step, free[key].difference)
            except ValueError:  # a unit of difference, such as Δ°C, has no zero of its own
                scale = Scale.of_setting(free[key])
                size = step / scale.size
            if not size > 1e-9 * abs(scale.written(free[key].max)):
                raise InputError.at(name, f"the step {step.text} is too small; give one above zero")
            if not _notches(free[key], scale, size):
                span = f"{free[key].min.text} to {free[key].max.text}"
                raise InputError.at(name, f"no multiple of {step.text} lies within {span}; give a finer step")
            found[key] = scale, size
    return found


def _notches(setting: Setting, scale: Scale, step: float) -> range:
    low, high = (scale.written(bound) / step for bound in (setting.min, setting.max))
    return range(math.ceil(low - 1e-10), math.floor(high + 1e-10) + 1)


def _usual_step(setting: Setting, values: np.ndarray) -> tuple[Scale, float]:
    scale = Scale.of_setting(setting)
    span = (setting.max - setting.min) / scale.size
    size = float(np.abs(values - scale.offset).max()) / scale.size or span
    step = 1.0 if setting.unit == "K" else 10.0 ** (math.floor(math.log10(size)) - 1)
    return scale, min(step, 10.0 ** math.floor(math.log10(span / 4)))


def _settings(
    case: Case, given: Mapping[tuple[str, str], tuple[Scale, float]], x: np.ndarray
) -> Iterator[RoundedSetting]:
    first = 0
    for key, setting in settings_of(case).items():
        if setting.free:
            count = setting.steps or 1
            scale, step = given.get(key) or _usual_step(setting, x[first : first + count])
            for place in range(1, count + 1):
                yield RoundedSetting(
                    *key, place if setting.steps else None, scale, step, _notches(setting, scale, step)
                )
            first += count


def _row(setting: RoundedSetting, before: float, after: float) -> Row:
    names = {"product": setting.product, "setting": setting.name, "step": setting.place}
    values = {"before": setting.scale.written(before), "rounded": setting.scale.written(after)}
    return names | values | {"in_steps_of": setting.step, "unit": setting.scale.unit}


class _Lattice:
    """A local search among rounded settings. Settings also move in pairs, to follow a binding limit."""

    def __init__(self, evaluator: Evaluator, settings: list[RoundedSetting], optimum: Candidate) -> None:
        self._evaluator, self._settings, self._optimum = evaluator, settings, optimum
        self._correct_at(optimum.x)

    def _correct_at(self, x: np.ndarray) -> None:
        self._tried: dict[Notches, Candidate] = {}
        with suppress(SimulationError):
            self._evaluator = self._evaluator.corrected(x)

    def search(self, stop: Deadline) -> list[Candidate]:
        """Every point that was tried, the best first."""
        exact = [
            d.scale.written(x) / d.step for d, x in zip(self._settings, self._optimum.x.tolist(), strict=True)
        ]
        ways = (round, math.floor, math.ceil)
        here = self._best([tuple(way(value) for value in exact) for way in ways])
        # A second descent corrects the fast model afresh, where the first one ended.
        for _ in range(2):
            while len(self._tried) < _MOST_TRIALS and not stop.expired:
                moved = next((best for ring in self._rings(here) if (best := self._best(ring)) != here), None)
                if moved is None:
                    break
                here = moved
            ranked = sorted(self._tried.values())
            self._correct_at(ranked[0].x)
            self._best([here])
        return ranked

    def _rings(self, here: Notches) -> Iterator[list[Notches]]:
        """Ever wider sets of points around `here`, which leads each."""
        count = len(here)

        def moved(places: tuple[int, ...], moves: tuple[int, ...]) -> Notches:
            by = dict(zip(places, moves, strict=True))
            return tuple(notch + by.get(i, 0) for i, notch in enumerate(here))

        yield [here, *(moved((i,), (move,)) for i in range(count) for move in (-1, 1, -4, 4, -16, 16))]
        for together, reach in ((2, 1), (2, 4), (3, 2), (2, 10)):
            moves = [move for move in range(-reach, reach + 1) if move]
            if math.comb(count, together) * len(moves) ** together <= 1000:
                groups = combinations(range(count), together)
                yield [here, *(moved(group, m) for group in groups for m in product(moves, repeat=together))]

    def _best(self, points: list[Notches]) -> Notches:
        within = [
            tuple(
                min(max(n, d.notches[0]), d.notches[-1]) for d, n in zip(self._settings, point, strict=True)
            )
            for point in points
        ]
        box = self._evaluator.problem.box
        for point in within:
            if point not in self._tried:
                x = np.clip(
                    [d.at(n) for d, n in zip(self._settings, point, strict=True)], box.lower, box.upper
                )
                self._tried[point] = self._evaluator.evaluate(self._optimum.layout, x)
        return min(within, key=lambda point: self._tried[point].rank)
