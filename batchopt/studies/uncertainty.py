"""How one design fares when its inputs are uncertain."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from batchopt.case.case import Case
from batchopt.case.constants import Constant
from batchopt.case.reading.design_file import Source
from batchopt.errors import InputError
from batchopt.fitting.draws import FittedConstants, sobol
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.plant.line import TOLERANCE
from batchopt.report.sheets import Sheet, sheet
from batchopt.report.summary import figure, money
from batchopt.report.tables import Row
from batchopt.results.result import Result
from batchopt.studies.designs import today
from batchopt.studies.distributions import Distribution, draw, read_distribution
from batchopt.studies.held import stated_outputs, with_settings
from batchopt.studies.inputs import Inputs
from batchopt.studies.quality import Followed, as_written, read_outputs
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
    _outputs: Mapping[str, float] = field(default_factory=dict)  # by label, as stated
    _fits: Mapping[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # the `_inputs` that were drawn together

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
        """The mean, standard deviation and percentiles of cost, campaign time and each output."""
        return frame(self._spread())

    @property
    def drivers(self) -> "DataFrame":
        """The share of the variance of cost, time and each output that each input causes alone."""
        return frame(self._drivers())

    def _column(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self.rows if row["cost"] is not None], dtype=float)

    def _spread(self) -> list[Row]:
        columns = {key: self._column(key) for key in ("cost", "campaign_time", *self._outputs)}
        if len(columns["cost"]) < 2:
            return []
        figures: dict[str, Any] = {"mean": np.mean, "standard deviation": lambda v: np.std(v, ddof=1)}
        for share in (5, 50, 95):
            figures[f"{share}th percentile"] = lambda values, share=share: np.percentile(values, share)
        return [
            {"figure": name} | {key: _clean(of(values), values) for key, values in columns.items()}
            for name, of in figures.items()
        ]

    def _drivers(self) -> list[Row]:
        if len(self._column("cost")) < 4 * len(self._inputs) + 10:
            return []
        together = {label for labels in self._fits.values() for label in labels}
        draws = {label: [self._column(label)] for label in self._inputs if label not in together}
        # The constants of one fit are correlated, so no share belongs to any one of them.
        draws |= {name: [_linear(self._column(label)) for label in own] for name, own in self._fits.items()}
        rows: list[dict[str, Any]] = [{"input": label} for label in draws]
        keys = {"cost": ("cost_share", "cost_goes"), "campaign_time": ("time_share", "time_goes")}
        keys |= {label: (f"share of {label}", f"{label} goes") for label in self._outputs}
        for key, headings in keys.items():
            for row, found in zip(rows, _shares(list(draws.values()), self._column(key)), strict=True):
                row.update(zip(headings, found, strict=True))
        first = keys[next(iter(self._outputs), "cost")][0]
        return sorted(rows, key=lambda row: -row[first])

    @property
    def findings(self) -> list[str]:
        base, reasons = _tested(self.result), "; ".join(self.result.reasons)
        if base.cost is None or not self.rows:
            return [f"There is no design to test: {reasons}"]
        total, currency = base.cost.total, base.case.currency
        found = [f"As stated, the design breaks a limit: {reasons}"] * (self.result.design is None)
        if len(self._chances) > 1 or self.chance < 1:
            counted = sum(row["status"] != "impossible" for row in self.rows)
            met = f"{round(self.chance * counted):,} of {counted:,} samples ({100 * self.chance:.1f} %)"
            found.append(f"The design meets every limit in {met}.")
        else:
            found.append("The case has no specification or horizon to miss.")
        if spread := self._spread():
            low, high, stated = (money(v, total) for v in (spread[2]["cost"], spread[4]["cost"], total))
            found.append(f"Nine samples in ten cost from {low} to {high} {currency}; as stated, {stated}.")
        for label, value in self._outputs.items() if spread else ():
            low, high = (figure(spread[i][label], 4) for i in (2, 4))
            found.append(
                f"Nine samples in ten have {label} from {low} to {high}; as stated, {figure(value, 4)}."
            )
        drivers = self._drivers() if len(self._inputs) > sum(map(len, self._fits.values())) else []
        for name, key in {"cost": "cost_share", **{o: f"share of {o}" for o in self._outputs}}.items():
            if drivers and (row := max(drivers, key=itemgetter(key)))[key]:
                cause = row["input"].removeprefix("factor on ")
                found.append(f"The main driver of {name} is {cause}: {100 * row[key]:.0f} % of its variance.")
        return found

    def _printed(self) -> list[Sheet]:
        case = self.result.case
        note = "Each share is what the input causes alone. The rest comes from inputs acting together."
        drivers = sheet(case, "Drivers", self._drivers(), note)
        shares = {i for i, heading in enumerate(drivers.header) if heading.startswith("share of ")}
        return [
            sheet(case, "Chance of meeting limits", self._chances if len(self._chances) > 1 else ()),
            sheet(case, "Spread", self._spread(), "Over all samples, whether or not they meet the limits."),
            replace(drivers, shares=drivers.shares | shares),
        ]

    def _sheets(self) -> list[Sheet]:
        return [*self._printed(), sheet(self.result.case, "Samples", self.rows, typed=self._inputs)]

    def _charts(self) -> "list[Chart]":
        from batchopt.report.risk_charts import uncertainty_charts

        if not self._spread():
            return []
        drivers = self._drivers()
        return uncertainty_charts(
            _tested(self.result), self.rows, drivers * (len(drivers) > 1), self._outputs
        )


def _tested(base: Result) -> Result:
    """The result that holds a given design, whether or not that meets its limits as stated."""
    return base.nearest if base.design is None and base.nearest else base


def _clean(value: float, among: np.ndarray) -> float:
    return float(value) if abs(value) > 1e-9 * np.abs(among).max() else 0.0


def _linear(draws: np.ndarray) -> np.ndarray:
    """Positive draws in their logarithms, in which a model is more nearly straight."""
    return np.log(draws) if draws.min() > 0 else draws


def _shares(draws: Sequence[Sequence[np.ndarray]], outcome: np.ndarray) -> list[tuple[float, str]]:
    """First-order shares of variance for each group of inputs, from a sum of one quartic in each input."""
    if not _clean(outcome.std(), outcome):
        return [(0.0, "")] * len(draws)
    bases = [np.hstack([np.vander((x - x.mean()) / (x.std() or 1), 5)[:, :4] for x in own]) for own in draws]
    weights = np.linalg.lstsq(np.column_stack([*bases, np.ones(len(outcome))]), outcome, rcond=None)[0]
    shares = []
    for own, basis in zip(draws, bases, strict=True):
        effect, weights = basis @ weights[: basis.shape[1]], weights[basis.shape[1] :]
        share = round(min(float(effect.var() / outcome.var()), 1.0), 4)
        trend = np.corrcoef(own[0], effect)[0, 1] if share >= 1e-3 and len(own) == 1 else None
        way = "" if trend is None else "both ways" if abs(trend) < 0.7 else "up" if trend > 0 else "down"
        shares.append((share, way))
    return shares


@interruptible()
def uncertainty(
    case: Case,
    inputs: Mapping[str, str] | None = None,
    design: Source = None,
    *,
    outputs: Iterable[str] | str | None = None,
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
            design's value of a free setting. The constants that `fit` found are drawn as well, together.
        design: as in `evaluate`; the optimum if left out.
        outputs: what to follow besides cost and time, such as "react: ratio of Q per P [%]".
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
    inputs, followed = inputs or {}, read_outputs(case, outputs)
    if not FittedConstants(case, inputs).constants and not inputs:
        raise InputError.at("inputs", 'give at least one distribution, as in "rental=uniform(0.5x, 2x)"')
    _read(with_settings(case, inputs, None), inputs)  # so that a mistake shows before the search
    base = today(runner, 0.4, design)
    tested = _tested(base) if design is not None else base
    if tested.design is None:
        return Uncertainty(base, (), ())
    fixed = with_settings(base.case, inputs, tested.design)
    runner.options = replace(runner.options, case=fixed)
    variants, distributions = Inputs(fixed), _read(fixed, inputs)
    fitted = FittedConstants(fixed, inputs)
    shares = sobol(len(distributions) + fitted.dimensions, int(samples), runner.options.seed)
    draws, together = draw(distributions, shares), fitted.draw(shares[:, len(distributions) :])
    values = [
        {one.axis.path: one.axis.at(x) for one, x in zip(distributions, row, strict=True)}
        for row in draws.tolist()
    ]
    # A factor on all rents only scales two cost lines, which saves making a case for it.
    factors = [
        own.pop("rental").times if "rental" in own and own["rental"].times >= 0 else 1 for own in values
    ]
    changes = [
        fitted.changes(row) | variants.changes(own) for own, row in zip(values, together.values, strict=True)
    ]
    points = np.hstack([_recipe_inputs(distributions, draws), together.standard])
    sampler = Sampler(runner, tested.design, changes, points, followed)
    answers = [
        answer | {"cost": answer["cost"] + (factor - 1) * answer["rent"]} if "cost" in answer else answer
        for answer, factor in zip(sampler.run(exact), factors, strict=False)
    ]
    columns = {one.axis.label: column.tolist() for one, column in zip(distributions, draws.T, strict=True)}
    for one, column in zip(fitted.constants, together.values.T.tolist(), strict=True):
        columns[_label(one)] = list(map(one.scale.written, column))
    rows = tuple(
        _row(i + 1, {label: column[i] for label, column in columns.items()}, answer, followed)
        for i, answer in enumerate(answers)
    )
    if all(row["status"] == "impossible" for row in rows):
        raise InputError.at("inputs", f"no sample makes a valid case: {rows[0]['message']}")
    notes = (*_notes(base.case, rows, sampler.error), *runner.journal.notes)
    if len(rows) < samples:
        notes += (f"The time limit allowed only {len(rows):,} of the {samples:,} samples.",)
    fits, remaining = dict[str, tuple[str, ...]](), iter(fitted.constants)
    for fit, kept in fitted.fits:
        name = f"the fitted constants of {fit.product}.{fit.task}"
        fits[name] = (*fits.get(name, ()), *(_label(next(remaining)) for _ in kept))
    notes += tuple(f"T{name[1:]} were drawn together, from their covariance." for name in fits)
    stated = stated_outputs(base.case, tested.design, followed)
    return Uncertainty(base, rows, notes, tuple(columns), tuple(_chances(answers)), stated, fits)


def _label(constant: Constant) -> str:
    return constant.path + f" [{constant.scale.unit}]" * bool(constant.scale.unit)


def _read(case: Case, inputs: Mapping[str, str]) -> list[Distribution]:
    variants = Inputs(case)
    distributions = [read_distribution(variants, path, text) for path, text in inputs.items()]
    variants.changes({one.axis.path: one.axis.at(1.5) for one in distributions})  # refuses what cannot scale
    return distributions


def _recipe_inputs(distributions: Sequence[Distribution], draws: np.ndarray) -> np.ndarray:
    """The draws that may alter a recipe, in logarithms where they are positive."""
    columns = [
        _linear(column)
        for one, column in zip(distributions, draws.T, strict=True)
        if not one.axis.path.startswith(("rental", "units.", "storage.", "horizon"))
        and not one.axis.path.endswith(_PLANT_KEYS)
    ]
    return np.column_stack([np.empty((len(draws), 0)), *columns])


def _row(number: int, values: Mapping[str, float], answer: Answer, outputs: Sequence[Followed]) -> Row:
    missed = [name for name, margin in answer.get("margins", {}).items() if margin < -TOLERANCE]
    return {
        "sample": number,
        **values,
        **{key: answer.get(key) for key in ("status", "cost", "campaign_time")},
        **(as_written(outputs, answer["outputs"]) if "outputs" in answer else {}),
        "message": answer.get("message") or "; ".join(missed) or None,
        "simulated": "scalars" in answer,
    }


def _chances(answers: Sequence[Answer]) -> Iterator[Row]:
    counted = [answer for answer in answers if answer["status"] != "impossible"]
    yield {"limit": "all together", "chance": sum(a["status"] == "met" for a in counted) / len(counted)}
    met, shown = Counter[str](), set[str]()
    for answer in counted:
        met.update({name: int(margin >= -TOLERANCE) for name, margin in answer.get("margins", {}).items()})
        shown |= answer.get("margins", {}).keys() - answer.get("quiet", ())
    for name in sorted(filter(shown.__contains__, met), key=met.__getitem__):
        yield {"limit": name, "chance": met[name] / len(counted)}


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
