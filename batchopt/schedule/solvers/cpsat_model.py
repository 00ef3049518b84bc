"""A mixed campaign as a CP-SAT model: the timetable's moments, with the order on each unit left open."""

import math
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.arrangement import Arrangement
from batchopt.schedule.calendar import WEEK
from batchopt.schedule.plan import Load
from batchopt.schedule.solvers.grid import Grid
from batchopt.schedule.solvers.shop import Shop
from batchopt.schedule.timing.network import TimePoint
from batchopt.schedule.timing.timetable import Timetable, UnitVisit

# A variable, a linear expression or a literal of the model.
Term = Any
# Volumes are counted in so many parts of their storage.
_PARTS = 10**6


class PossibleVisit(NamedTuple):
    """A visit that a unit may be given."""

    visit: UnitVisit
    present: Term
    fixed: bool


class ShopModel:
    """A CP-SAT model of every schedule of `start`'s batches that ends by `reach`. `start` is the hint."""

    def __init__(self, shop: Shop, start: Arrangement, reach: float, paired: int) -> None:
        self._paired = paired
        self.shop, self.problem, self.model = shop, shop.problem, cp_model.CpModel()
        self.table = table = Timetable(shop.problem, start.jobs, shop.problem.release)
        self.uses: dict[str, list[PossibleVisit]] = defaultdict(list)
        self.options = {visit: self._choose(visit) for visit in table.visits}
        self._keep_batches_in_order()
        self._leave_at_once()
        self.shared = [point for point in shop.points if point.capacity and len(point.stages) > 1]
        for point in shop.points:
            if point not in self.shared:
                table.confine(point)
        # The last cleaning comes after the makespan, and may wait for an operator.
        reach += max(visit.load.cleaning for visit in table.visits) + (
            WEEK if self.problem.has_shifts else 0.0
        )
        self.grid = grid = Grid(self._durations(reach), reach)
        self.top = grid.up(reach) + 1
        self.times = [self._moment(node, reach) for node in range(len(table.network.lower_bounds))]
        for node, lags in enumerate(table.network.lags):
            for other, lag in lags:
                self.model.add(self.times[other] >= self.times[node] + grid.down(lag))
        self._spans = {visit: self._span(visit) for visit in table.visits}
        self.changeover_costs: list[tuple[float, Term]] = []
        for unit, uses in self.uses.items():
            self._share(unit, uses)
        for point in self.shared:
            self._share_storage(point)
        self.moments = self._forbid_swaps()  # in the order of the times, but finer
        self.makespan = self.model.new_int_var(0, self.top, "")
        for visit in table.finals:
            self.model.add(self.makespan >= self._end(visit.emptied))
        self._hint(start)

    def _hint(self, start: Arrangement) -> None:
        timed = start.timetable()
        for variable, time in zip(self.times, timed.network.earliest(), strict=True):
            self.model.add_hint(variable, self.grid.down(time))
        for visit, run in zip(self.table.visits, timed.visits, strict=True):
            for load, present in self.options[visit].items() if len(self.options[visit]) > 1 else ():
                self.model.add_hint(present, load is run.load)

    def lateness(self) -> Term:
        """Ticks by which the due dates and the horizon are missed, in all."""
        model, problem = self.model, self.problem
        limits = [(problem.horizon, [self.makespan])] + [
            (due, [self._end(visit.emptied) for visit in self.table.finals if visit.job.plan.name == name])
            for name, due in problem.due.items()
        ]
        terms = []
        for due, ends in limits:
            if due * self.grid.scale < self.top:
                terms.append(late := model.new_int_var(0, self.top, ""))
                for end in ends:
                    model.add(late >= end - self.grid.down(due * (1 + 1e-6)))
        return cp_model.LinearExpr.sum(terms)

    def _choose(self, visit: UnitVisit) -> dict[Load, Term]:
        twins = visit.job.plan.twins(visit.load)
        fixed = len(twins) == 1
        options = {
            load: self.model.new_constant(1) if fixed else self.model.new_bool_var("") for load in twins
        }
        self.model.add_exactly_one(options.values())
        for load, present in options.items():
            for unit in load.units:
                self.uses[unit].append(PossibleVisit(visit, present, fixed))
        return options

    def _keep_batches_in_order(self) -> None:
        """A unit runs the batches of one product in the order of the plan."""
        for uses in self.uses.values():
            queues = defaultdict(list)
            for use in uses:
                if use.fixed:
                    queues[use.visit.job.plan].append(use.visit)
            for queue in queues.values():
                for before, after in pairwise(queue):
                    self.table.network.order(before.end, after.begin)

    def _leave_at_once(self) -> None:
        """Nothing is gained by waiting in a unit where storage has room, and fixed lengths solve faster."""
        for visits in self.table.jobs.values():
            visit, plan = visits[-1], visits[-1].job.plan
            if visit.load.stage not in plan.product.tight and not plan.product.manned:
                self.table.network.order((visit.empty, 0.0), visit.done)

    def _durations(self, reach: float) -> list[float]:
        network, problem = self.table.network, self.problem
        values = [*network.lower_bounds, *(lag for lags in network.lags for _, lag in lags)]
        for visit in self.table.visits:
            values += [visit.begin[1], visit.end[1], visit.load.fill, visit.load.empty]
        values += [hours for hours, _ in problem.changeovers.values()]
        values += [time for unit in self.uses for times in problem.outages.get(unit, ()) for time in times]
        for shifts, hours in set(network.manned.values()):
            values += [time for window in shifts.windows(hours, min(reach, WEEK)) for time in window]
        return values

    def _moment(self, node: int, reach: float) -> Term:
        grid, network = self.grid, self.table.network
        domain = cp_model.Domain(grid.down(network.lower_bounds[node]), self.top)
        if node in network.manned:
            shifts, hours = network.manned[node]
            windows = shifts.windows(hours, reach)
            ticks = [[grid.down(first), grid.down(last)] for first, last in windows]
            domain = domain.intersection_with(cp_model.Domain.from_intervals(ticks))
        return self.model.new_int_var_from_domain(domain, "")

    def _begin(self, point: TimePoint) -> Term:
        return self.times[point[0]] + self.grid.up(point[1])

    def _end(self, point: TimePoint) -> Term:
        return self.times[point[0]] + self.grid.down(point[1])

    def _interval(self, start: Term, end: Term, present: Term = True, least: int = 0, fine: int = 1) -> Term:
        size = self.model.new_int_var(least, fine * (self.top + 1), "")
        return self.model.new_optional_interval_var(start, size, end, present, "")

    def _span(self, visit: UnitVisit) -> tuple[Term, Term, int]:
        """Its start, its end and its least length, which a grid that is not exact may shorten."""
        slack = 0 if self.grid.exact else 4 + len(getattr(visit, "nodes", ()))
        return (
            self._begin(visit.begin),
            self._end(visit.end),
            max(self.grid.down(visit.load.cycle) - slack, 0),
        )

    def _share(self, unit: str, uses: list[PossibleVisit]) -> None:
        model, grid = self.model, self.grid
        starts = self._change_over(unit, uses) if needs_circuit(self.shop, unit) else {}
        intervals = [
            self._interval(starts.get(use.visit, start), end, use.present, least)
            for use in uses
            for start, end, least in [self._spans[use.visit]]
        ]
        for start, end in zip(*self.problem.outages.get(unit, ((), ())), strict=True):
            first, last = grid.up(max(start, 0.0)), min(grid.down(end), 2 * self.top)
            if first < last:
                intervals.append(model.new_fixed_size_interval_var(first, last - first, ""))
        model.add_no_overlap(intervals)
        # Stating each pair's order makes the search far stronger where batches block their units.
        for one, other in combinations(uses, 2) if not starts and len(uses) <= self._paired else ():
            if not (one.fixed and other.fixed and one.visit.job.plan is other.visit.job.plan):
                ahead, both = model.new_bool_var(""), [one.present, other.present]
                (begin, end, _), (other_begin, other_end, _) = (
                    self._spans[one.visit],
                    self._spans[other.visit],
                )
                model.add(end <= other_begin).only_enforce_if([ahead, *both])
                model.add(other_end <= begin).only_enforce_if([~ahead, *both])

    def _change_over(self, unit: str, uses: list[PossibleVisit]) -> dict[UnitVisit, Term]:
        """Put a unit's visits on a circuit. Gives each one's start, with the changeover before it."""
        model, starts = self.model, {}
        arcs = [(0, 0, model.new_bool_var(""))]
        for head, use in enumerate(uses, 1):
            job, gaps = use.visit.job, []
            arcs += [(0, head, model.new_bool_var("")), (head, 0, model.new_bool_var(""))]
            arcs.append((head, head, ~use.present))
            starts[use.visit] = start = model.new_int_var(0, self.top, "")
            own = [
                n
                for n, other in enumerate(uses[: head - 1], 1)
                if other.fixed and other.visit.job.plan is job.plan
            ]
            for tail, other in enumerate(uses, 1):
                plan = other.visit.job.plan
                if tail == head or (plan is job.plan and use.fixed and other.fixed and [tail] != own[-1:]):
                    continue
                arcs.append((tail, head, follows := model.new_bool_var("")))
                model.add(start >= self._spans[other.visit][1]).only_enforce_if(follows)
                hours, cost = self.problem.changeover(unit, plan.name, job.plan.name)
                gaps.append(self.grid.down(hours) * follows)
                if cost:
                    self.changeover_costs.append((cost, follows))
            model.add(start + sum(gaps) == self._spans[use.visit][0])
        model.add_circuit(arcs)
        return starts

    def _share_storage(self, point: StoragePoint) -> None:
        """Parcels share a capacity freely. A named tank holds one product at a time."""
        assert point.capacity
        model, parcels = self.model, self.table.stock(point)
        rooms = list(point.tanks.values()) or [point.capacity]
        stays, parts = [], []
        for parcel in parcels:
            arrives, leaves = parcel.supplier.emptied, parcel.taker.filled
            # An end of its own, since rounding may put it before the start.
            end = model.new_int_var(0, 2 * self.top, "")
            model.add_max_equality(end, [self._begin(arrives), self._end(leaves)])
            stays.append(self._interval(self._begin(arrives), end))
            volume = math.floor(_PARTS * parcel.volume / point.capacity)
            parts.append([model.new_int_var(0, volume, "") for _ in rooms])
            model.add(sum(parts[-1]) == volume)
        for room, held in zip(rooms, zip(*parts, strict=True), strict=True):
            model.add_cumulative(stays, held, math.ceil(_PARTS * room / point.capacity))
            wetting = []
            for parcel, part in zip(parcels, held, strict=True) if point.tanks else ():
                model.add(part == 0).only_enforce_if(~(used := model.new_bool_var("")))
                start, end = self.times[parcel.supplier.empty], model.new_int_var(0, 2 * self.top, "")
                model.add_max_equality(end, [start, self._end(parcel.taker.filled)])
                wetting.append((parcel.product, self._interval(start, end, used)))
            for (one, first), (other, second) in combinations(wetting, 2):
                if one != other:
                    model.add_no_overlap([first, second])

    def _forbid_swaps(self) -> list[Term]:
        """Units cannot exchange batches in an instant, so moves within one tick get an order of their own."""
        instant = sum(not self.grid.down(visit.load.cycle) for visit in self.table.visits)
        if not instant and not self._routes_cross():
            return self.times
        fine = len(self.uses) + instant + 2
        moments = [self.model.new_int_var(0, fine * (self.top + 1), "") for _ in self.times]
        for moment, time in zip(moments, self.times, strict=True):
            self.model.add_linear_constraint(moment - fine * time, 0, fine - 2)
        for uses in self.uses.values():
            self.model.add_no_overlap(
                self._interval(moments[visit.fill], moments[visit.empty] + 1, present, 1, fine)
                for visit, present, _ in uses
            )
        return moments

    def _routes_cross(self) -> bool:
        """Whether direct moves that take no time can lead from a unit round to itself."""
        moves: TopologicalSorter[str] = TopologicalSorter()
        for visits in self.table.jobs.values():
            for giver, taker in pairwise(visits):
                if not self.grid.down(giver.load.empty):
                    for unit in (unit for load in self.options[taker] for unit in load.units):
                        moves.add(unit, *(source for load in self.options[giver] for source in load.units))
        try:
            moves.prepare()
        except CycleError:
            return True
        return False


def needs_circuit(shop: Shop, unit: str) -> bool:
    names = [plan.name for plan in shop.plans if unit in plan.product.units]
    return any(any(shop.problem.changeover(unit, before, after)) for before in names for after in names)
