"""How one design fares when its inputs are uncertain."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.design_file import Source
from batchopt.errors import InputError
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.plant.line import TOLERANCE
from batchopt.report.sheets import Sheet, settings_of, sheet
from batchopt.report.summary import figure, money
from batchopt.report.tables import Row
from batchopt.studies.designs import today
from batchopt.studies.distributions import Distribution, draw, read_distribution
from batchopt.studies.inputs import Inputs, spelt
from batchopt.studies.runner import Answer, Runner
from batchopt.studies.samples import Sampler
from batchopt.studies.study import Study, frame

if TYPE_CHECKING:
    from pandas import DataFrame

    from batchopt.report.charts import Chart

_FEWEST, _MOST = 10, 100_000
_PLANT_KEYS = (".demand", ".setup_time", ".transfer_time", ".cleaning_time", ".cleaning_cost")


@dataclass(frozen=True, repr=False)
class Uncertainty(Study):
    """`table` has a row for each sample. The design is in `result`."""

    _inputs: tuple[str, ...] = ()
    _chances: tuple[Row, ...] = ()

    name: ClassVar[str] = "uncertainty"

    @property
    def chance(self) -> float:
        """The share of the samples in which the design meets every limit."""
        return float(self._chances[0]["chance"]) if self._chances else math.nan

    @property
    def limits(self) -> "DataFrame":
        """The chance of meeting all limits together, and each."""
        return frame(self._chances, ("limit", "chance"))

    @property
    def spread(self) -> "DataFrame":
        """The mean, standard deviation and percentiles of cost and campaign time."""
        return frame(self._spread())

    @property
    def drivers(self) -> "DataFrame":
        """The share of the variance of cost and of time that each input causes alone, and which way."""
        return frame(self._drivers())

    def _column(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self.rows if row["cost"] is not None], dtype=float)

    def _spread(self) -> list[Row]:
        costs, times = self._column("cost"), self._column("campaign_time")
        if len(costs) < 2:
            return []
        figures: dict[str, Any] = {"mean": np.mean, "standard deviation": lambda v: np.std(v, ddof=1)}
        for share in (5, 50, 95):
            figures[f"{share}th percentile"] = lambda values, share=share: np.percentile(values, share)
        return [
            {"figure": name, "cost": _clean(of(costs), costs), "campaign_time": _clean(of(times), times)}
            for name, of in figures.items()
        ]

    def _drivers(self) -> list[Row]:
        if len(self._column("cost")) < 4 * len(self._inputs) + 10:
            return []
        draws = [self._column(label) for label in self._inputs]
        cost, time = (_shares(draws, self._column(key)) for key in ("cost", "campaign_time"))
        rows = [
            {"input": label, "cost_share": cost[i][0], "cost_goes": cost[i][1]}
            | {"time_share": time[i][0], "time_goes": time[i][1]}
            for i, label in enumerate(self._inputs)
        ]
        return sorted(rows, key=lambda row: -row["cost_share"])

    @property
    def findings(self) -> list[str]:
        base = self.result
        if base.cost is None:
            return ["There is no design to test: " + "; ".join(base.reasons)]
        total, currency, found = base.cost.total, base.case.currency, []
        if len(self._chances) > 1 or self.chance < 1:
            counted = sum(row["status"] != "impossible" for row in self.rows)
            met = f"{round(self.chance * counted):,} of {counted:,} samples ({100 * self.chance:.1f} %)"
            found.append(f"The design meets every limit in {met}.")
        else:
            found.append("The case has no specification or horizon to miss.")
        if spread := self._spread():
            low, high, stated = (money(v, total) for v in (spread[2]["cost"], spread[4]["cost"], total))
            found.append(f"Nine samples in ten cost from {low} to {high} {currency}; as stated, {stated}.")
        found += [
            f"The main driver of cost is {row['input'].removeprefix('factor on ')}: "
            f"{100 * row['cost_share']:.0f} % of its variance."
            for row in self._drivers()[:1]
            if row["cost_share"]
        ]
        return found

    def _printed(self) -> list[Sheet]:
        case = self.result.case
        note = "Each share is what the input causes alone. The rest comes from inputs acting together."
        return [
            sheet(case, "Chance of meeting limits", self._chances if len(self._chances) > 1 else ()),
            sheet(case, "Spread", self._spread(), "Over all samples, whether or not they meet the limits."),
            sheet(case, "Drivers", self._drivers(), note),
        ]

    def _sheets(self) -> list[Sheet]:
        return [*self._printed(), sheet(self.result.case, "Samples", self.rows, typed=self._inputs)]

    def _charts(self) -> "list[Chart]":
        from batchopt.report.risk_charts import uncertainty_charts

        return uncertainty_charts(self.result, self.rows, self._drivers()) if self._spread() else []


def _clean(value: float, among: np.ndarray) -> float:
    return float(value) if abs(value) > 1e-9 * np.abs(among).max() else 0.0


def _shares(draws: Sequence[np.ndarray], outcome: np.ndarray) -> list[tuple[float, str]]:
    """First-order shares of variance, from a sum of one quartic in each input."""
    if not _clean(outcome.std(), outcome):
        return [(0.0, "")] * len(draws)
    bases = [np.vander((x - x.mean()) / x.std(), 5)[:, :4] for x in draws]
    weights = np.linalg.lstsq(np.column_stack([*bases, np.ones(len(outcome))]), outcome, rcond=None)[0]
    shares = []
    for i, basis in enumerate(bases):
        effect = basis @ weights[4 * i : 4 * i + 4]
        share = round(min(float(effect.var() / outcome.var()), 1.0), 4)
        trend = np.corrcoef(draws[i], effect)[0, 1] if share >= 1e-3 else None
        way = "" if trend is None else "both ways" if abs(trend) < 0.7 else "up" if trend > 0 else "down"
        shares.append((share, way))
    return shares


@interruptible()
def uncertainty(
    case: Case,
    inputs: Mapping[str, str],
    design: Source = None,
    *,
    samples: int = 1000,
    exact: bool = False,
    seed: int = 0,
    time_limit: float | Deadline | None = None,
    jobs: int = 1,
    dask: Any = None,
    resume: str | Path | None = None,
    progress: Listener | None = None,
) -> Uncertainty:
    """Run one design, its units and set-points unchanged, through samples of uncertain inputs.

    Args:
        case: from `load`, or built with `Case`.
        inputs: a distribution for each path: "normal(4 h, 30 min)", "lognormal(1x, 1.2)",
            "uniform(0.8x, 1.5x)" or "triangular(3 h, 4 h, 6 h)". "1x" is the stated value, or the
            design's value of a free setting.
        design: as in `evaluate`; the optimum if left out.
        samples: how many to draw.
        exact: simulate every sample, and interpolate none.
        seed: of the samples, and of the search for the optimum.

    The other arguments are those of `sweep`.
    """
    runner = Runner(
        "uncertainty", case, seed=seed, time_limit=time_limit,
        jobs=jobs, dask=dask, resume=resume, progress=progress,
    )  # fmt: skip
    if not isinstance(samples, Integral) or not _FEWEST <= samples <= _MOST:
        raise InputError.at(
            "samples", f"{samples} cannot be used; give a whole number from {_FEWEST} to {_MOST}"
        )
    if not inputs:
        raise InputError.at("inputs", 'give at least one distribution, as in "rental=uniform(0.5x, 2x)"')
    _read(_with_settings(case, inputs, None), inputs)  # so that a mistake shows before the search
    base = today(runner, 0.4, design)
    if base.design is None:
        return Uncertainty(base, (), ())
    fixed = _with_settings(base.case, inputs, base.design)
    runner.options = replace(runner.options, case=fixed)
    variants, distributions = Inputs(fixed), _read(fixed, inputs)
    draws = draw(distributions, int(samples), runner.options.seed)
    values = [
        {one.axis.path: one.axis.at(x) for one, x in zip(distributions, row, strict=True)}
        for row in draws.tolist()
    ]
    # A factor on all rents only scales two cost lines, which saves making a case for it.
    factors = [
        own.pop("rental").times if "rental" in own and own["rental"].times >= 0 else 1 for own in values
    ]
    changes = [variants.changes(own) for own in values]
    sampler = Sampler(runner, base.design, changes, _recipe_inputs(distributions, draws))
    answers = [
        answer | {"cost": answer["cost"] + (factor - 1) * answer["rent"]} if "cost" in answer else answer
        for answer, factor in zip(sampler.run(exact), factors, strict=False)
    ]
    labels = tuple(one.axis.label for one in distributions)
    rows = tuple(
        _row(i + 1, dict(zip(labels, draws[i].tolist(), strict=True)), a) for i, a in enumerate(answers)
    )
    if all(row["status"] == "impossible" for row in rows):
        raise InputError.at("inputs", f"no sample makes a valid case: {rows[0]['message']}")
    notes = (*_notes(base.case, rows, sampler.error), *runner.journal.notes)
    if len(rows) < samples:
        notes += (f"The time limit allowed only {len(rows):,} of the {samples:,} samples.",)
    return Uncertainty(base, rows, notes, labels, tuple(_chances(answers)))


def _read(case: Case, inputs: Mapping[str, str]) -> list[Distribution]:
    variants = Inputs(case)
    distributions = [read_distribution(variants, path, text) for path, text in inputs.items()]
    variants.changes({one.axis.path: one.axis.at(1.5) for one in distributions})  # refuses what cannot scale
    return distributions


def _with_settings(case: Case, inputs: Mapping[str, str], design: Design | None) -> Case:
    """The case with each uncertain free setting fixed at the design's value, which "1x" then means."""
    values: dict[str, Any] = {}
    for (product, name), setting in settings_of(case).items():
        if setting.free and (path := f"products.{product}.tasks.{name}") in inputs:
            scale = Scale.of_setting(setting)
            chosen = np.atleast_1d(design.products[product].settings[name] if design else setting.max)
            steps = [spelt(scale.written(float(step)), scale.unit) for step in chosen]
            values[path] = steps if len(steps) > 1 else steps[0]
    return case.with_values(values)


def _recipe_inputs(distributions: Sequence[Distribution], draws: np.ndarray) -> np.ndarray:
    """The draws that may alter a recipe, in logarithms where they are positive."""
    columns = [
        np.log(column) if column.min() > 0 else column
        for one, column in zip(distributions, draws.T, strict=True)
        if not one.axis.path.startswith(("rental", "units.", "storage.", "horizon"))
        and not one.axis.path.endswith(_PLANT_KEYS)
    ]
    return np.column_stack([np.empty((len(draws), 0)), *columns])


def _row(number: int, values: Mapping[str, float], answer: Answer) -> Row:
    missed = [name for name, margin in answer.get("margins", {}).items() if margin < -TOLERANCE]
    return {
        "sample": number,
        **values,
        **{key: answer.get(key) for key in ("status", "cost", "campaign_time")},
        "message": answer.get("message") or "; ".join(missed) or None,
        "simulated": "scalars" in answer,
    }


def _chances(answers: Sequence[Answer]) -> Iterator[Row]:
    counted = [answer for answer in answers if answer["status"] != "impossible"]
    yield {"limit": "all together", "chance": sum(a["status"] == "met" for a in counted) / len(counted)}
    met: Counter[str] = Counter()
    for answer in counted:
        met.update({name: int(margin >= -TOLERANCE) for name, margin in answer.get("margins", {}).items()})
    yield from (
        {"limit": name, "chance": met[name] / len(counted)} for name in sorted(met, key=met.__getitem__)
    )


def _notes(case: Case, rows: Sequence[Row], error: float | None) -> Iterator[str]:
    for status, fate in (
        ("impossible", "make no valid case and are left out"),
        ("failed", "could not be run and count as misses"),
    ):
        if odd := [row for row in rows if row["status"] == status]:
            yield f"{len(odd)} samples {fate}. The first: {odd[0]['message']}"
    if error is not None and error > 1e-12:
        yield (
            f"{sum(row['simulated'] for row in rows)} samples were simulated, and the rest "
            f"interpolated. The largest error in a test of that was {figure(100 * error, 1)} %."
        )
    if case.costing == "scheduled" and len(case.products) > 1:
        yield "Each sample has a quick schedule, so its time and cost may be above those of the best one."
