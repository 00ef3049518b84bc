"""The design problem as one MINLP (Barrera 1990, 3.3.3 and 5.3), with a binary for each unit at each stage.

Each product of a binary and a time has a variable of its own, tied to them by linear rows. At given
settings the problem with storage is then linear, so a master problem ranks its structures exactly.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import casadi as ca
import numpy as np

from batchopt.case.design import Layout
from batchopt.case.storage import STORED
from batchopt.decomposition import Model
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.performance.free_settings import BankAlgebra, declare, summary_at, takes_time
from batchopt.plant.line import Line
from batchopt.plant.stage_model import Numbers, StageModel
from batchopt.process.summary import RecipeSummary, Scalar
from batchopt.structure.choices import Span, StageChoice
from batchopt.structure.space import StructureSpace

_LONGEST = 10.0  # a campaign, as a multiple of its reference
_BRIEF = 1e-9  # hours that give a filtration of no time a logarithm
_REACH = 8.0  # a shared batch stays within e to this power of its reference


@dataclass(frozen=True)
class _Place:
    """One unit at one stage. `rented` is the campaign's length if the unit is there, and else zero."""

    name: str
    kind: int
    unit: Numbers
    on: Scalar
    rented: Scalar


@dataclass(frozen=True)
class _ProductModel:
    """One product. Times are in multiples of `hours`."""

    space: StructureSpace
    summary: RecipeSummary
    hours: float
    time: Scalar
    log_time: Scalar

    @property
    def demand(self) -> float:
        return float(self.space.product.demand)


class Superstructure:
    """The model, scaled around the design `centre`, whose `lines` these are.

    Raises TimeoutError if it is not built by the `deadline`.
    """

    def __init__(
        self,
        evaluator: SteadyEvaluator,
        centre: Candidate,
        lines: Sequence[Line],
        deadline: Deadline | None = None,
    ) -> None:
        problem, self._deadline = evaluator.problem, deadline or Deadline()
        self.model, self._spaces = Model(), problem.spaces
        self.start: dict[str, float] = {}
        self._costs: list[Scalar] = []
        self._stages: list[list[tuple[Span, list[_Place]]]] = []
        horizon, hours, settings = problem.horizon, [], []
        for i, line in enumerate(lines):
            first = centre.x[problem.spans[i]]
            settings.append(declare(self.model, problem.recipes[i], first))
            summary = summary_at(evaluator.model.recipes[i], first, settings[-1])
            time = self.model.continuous(f"{line.product.name}: time", 1e-4, _LONGEST, start=1)
            log_time = self.model.continuous(
                f"{line.product.name}: log time", -9, math.log(_LONGEST), start=0
            )
            if any(flow.joined for flow in line.flows):
                self.model.constrain(ca.exp(log_time) <= time)
            reference = min(line.campaign_time, horizon or math.inf)
            campaign = _ProductModel(problem.spaces[i], summary, reference, time, log_time)
            self._make(campaign, line)
            hours.append(campaign.hours * time)
        if horizon:
            self.model.constrain(sum(hours) / float(horizon) <= 1)
        self.model.minimise(sum(self._costs))
        symbols = ca.vertcat(*(variable.symbol for variable in self.model.variables))
        self._settings = ca.Function("settings", [symbols], [ca.vertcat(*settings)])

    def tangents(self) -> list[dict[str, float]]:
        """Points that outline the one curve that is convex: a time against its logarithm."""
        names = [f"{space.product.name}: log time" for space in self._spaces]
        return [dict.fromkeys(names, value) for value in np.linspace(-4, 2, 25)]

    def layout(self, chosen: Sequence[str]) -> Layout:
        return tuple(
            space.structure(
                tuple(
                    StageChoice(span.start, span.end, (), space.choices.policies[span.end][0]).with_groups(
                        [place.kind] for place in places if place.name in chosen
                    )
                    for span, places in stages
                )
            )
            for space, stages in zip(self._spaces, self._stages, strict=True)
        )

    def settings(self, values: Mapping[str, float]) -> np.ndarray:
        return self._settings([values[variable.name] for variable in self.model.variables]).full().ravel()

    def _make(self, campaign: _ProductModel, line: Line) -> None:
        space, summary = campaign.space, campaign.summary
        self._costs.append(campaign.demand * sum(t.materials + t.waste + t.utilities for t in summary))
        slacks = (slack for task in summary for limit in task.limits for slack in limit.slacks())
        self.model.constrain(*(slack >= 0 for slack in slacks if isinstance(slack, ca.SX)))
        stages, batch, after_storage, draining = [], None, True, 0.0
        for step, flow, after in zip(
            space.plan(line.structure), line.flows, (*line.flows[1:], None), strict=True
        ):
            span = space.choices.spans[step.start, step.end]
            name = f"{line.product.name}: {'+'.join(flow.stage.tasks)}"
            places = self._staff(campaign, name, span, step, after_storage)
            work = StageModel(line.product, summary, span.start, span.end - 1, BankAlgebra())
            if flow.joined and after_storage:
                growth = self.model.continuous(f"{name}: log batch", -_REACH, _REACH, start=0)
                batch = flow.batches[0] * ca.exp(growth)
            for place in places if work.tasks[0].is_filter and not after_storage else ():
                gap = ca.log((work.filtration([[place.unit]], batch) + _BRIEF) / draining)
                self.model.constrain(gap <= 4 * _REACH * (1 - place.on))
            draining = 0.0
            if after and step.joins_next and after.model.tasks[0].is_filter:
                hours = after.model.filtration(line.groups(after.stage), after.batches[0]) + _BRIEF
                draining = hours * ca.exp(
                    self.model.continuous(f"{name}: log draining", -_REACH, _REACH, start=0)
                )
            if flow.joined:
                self._take_turns(campaign, name, work, places, batch, draining)
            else:
                self._run_full(campaign, name, work, places)
            stages.append((span, places))
            after_storage = step.storage in STORED
        for kind, stock in enumerate(space.choices.stock):
            if uses := [place.on for _, places in stages for place in places if place.kind == kind]:
                self.model.constrain(sum(uses) <= stock)
        self._stages.append(stages)

    def _staff(
        self, campaign: _ProductModel, name: str, span: Span, step: StageChoice, stored: bool
    ) -> list[_Place]:
        """The stage's binaries, and the rent of its units with that of the storage on either side."""
        space, model, places = campaign.space, self.model, list[_Place]()
        before, after = (
            space.case.storage.after(space.product.name, space.tasks[end - 1]) if present else None
            for end, present in ((span.start, span.start and stored), (span.end, step.storage in STORED))
        )
        per_volume = sum(float(rule.rental_per_volume) for rule in (before, after) if rule)
        self._costs.append(float(after.flat_rent if after else 0.0) * campaign.hours * campaign.time)
        for kind in span.kinds:
            unit = {key: float(value) for key, value in space.kinds[kind][0].numbers.items()}
            for copy, named in enumerate(space.kinds[kind][: span.most]):
                label = f"{name} on {named.name}"
                on = model.binary(label)
                self.start[label] = float(copy < step.kinds.count(kind))
                rented = self._gated(f"{label}: rented", on, campaign.time, _LONGEST, self.start[label])
                if copy:  # identical units are taken in order
                    model.constrain(on <= places[-1].on)
                elif kind in span.pinned:
                    model.constrain(on >= 1)
                self._costs.append((unit["rental"] + per_volume * unit["volume"]) * campaign.hours * rented)
                places.append(_Place(label, kind, unit, on, rented))
        count = sum(place.on for place in places)
        model.constrain(count >= 1, count <= span.most)
        return places

    def _gated(self, name: str, on: Scalar, value: Scalar, most: float, start: float) -> Scalar:
        """A variable that equals `on` × `value`, for a value from zero to `most`."""
        if self._deadline.expired:
            raise TimeoutError
        gated = self.model.continuous(name, 0, most, start=start)
        self.model.constrain(gated <= most * on, gated <= value, gated >= value - most * (1 - on))
        return gated

    def _shared_out(self, name: str, places: Sequence[_Place], most: float) -> tuple[Scalar, list[Scalar]]:
        """One value that every unit of a stage has if it is there."""
        value = self.model.continuous(name, 0, most, start=1)
        return value, [self._gated(f"{p.name}: share", p.on, value, most, self.start[p.name]) for p in places]

    def _run_full(
        self, campaign: _ProductModel, name: str, work: StageModel, places: Sequence[_Place]
    ) -> None:
        """Between storage points, each unit runs full, and all are busy for equally long."""
        busy, spells = self._shared_out(f"{name}: busy", places, _LONGEST)
        made = 0.0
        for place, spell in zip(places, spells, strict=True):
            batch = reduce(ca.fmin, work.capacities(place.unit).values())
            runs = campaign.hours * spell / work.cycle([place.unit], batch)
            made += runs * batch
            self._costs.append(runs * sum(work.batch_costs(place.unit, batch)))
            self._suit(work, place, batch)
        self.model.constrain(busy <= campaign.time, made / campaign.demand >= 1)

    def _take_turns(
        self,
        campaign: _ProductModel,
        name: str,
        work: StageModel,
        places: Sequence[_Place],
        batch: Scalar,
        draining: Scalar,
    ) -> None:
        """Without storage, the units run equally many batches of one size, at the pace of the slowest."""
        _, shares = self._shared_out(f"{name}: turns", places, 1.0)
        runs = campaign.demand / batch
        log_count = self.model.continuous(f"{name}: log number", 0, math.log(len(places)), start=0)
        count = sum(place.on for place in places)
        chords = (math.log(n) + math.log1p(1 / n) * (count - n) for n in range(1, len(places)))
        self.model.constrain(sum(shares) == 1, *(log_count <= chord for chord in chords))
        for place, share in zip(places, shares, strict=True):
            cycle = work.cycle([place.unit], batch) + draining
            gaps = [ca.log(batch / cap) for cap in work.capacities(place.unit).values()]
            if takes_time(cycle):
                gaps.append(ca.log(runs * cycle / campaign.hours) - log_count - campaign.log_time)
            self.model.constrain(*(gap <= 2 * _REACH * (1 - place.on) for gap in gaps))
            self._costs.append(share * runs * sum(work.batch_costs(place.unit, batch)))
            self._suit(work, place, batch)

    def _suit(self, work: StageModel, place: _Place, batch: Scalar) -> None:
        """A unit's ratings and least fill bind only if it is there."""
        margins = [slack for limit in work.ratings(place.unit, "") for slack in limit.slacks()]
        if least := place.unit["min_fill"]:
            margins += [fill - least for fill in work.fills(place.unit, batch)]
        # The inverse sinh keeps the sign, and brings any margin within one fixed allowance.
        self.model.constrain(*(ca.asinh(ca.SX(margin) + 1e-7) >= 20 * (place.on - 1) for margin in margins))
