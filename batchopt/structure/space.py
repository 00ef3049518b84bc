"""Every structure that a product may have, whatever its settings."""

import random
from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import combinations, islice, pairwise

from batchopt.case.case import Case
from batchopt.case.design import Stage, Structure, reuses
from batchopt.case.equipment import Unit
from batchopt.case.product import Product
from batchopt.case.storage import STORED, Policy
from batchopt.case.supply import is_linked
from batchopt.errors import suggest
from batchopt.plant.stage_model import StageModel
from batchopt.process.summary import RecipeSummary
from batchopt.structure.choices import Choices, Plan, Span, StageChoice
from batchopt.structure.counting import count_plans
from batchopt.structure.listing import all_plans, random_plan, skeleton, staff
from batchopt.structure.moves import neighbours
from batchopt.structure.suitability import objections_at_settings, standing_objections
from batchopt.structure.twins import signature

# The most units in a stage of an extreme line. Hundreds would take minutes to optimise, and teach no more.
_WIDEST = 20

_FEW, _FEW_UNITS = 2000, 12


class StructureSpace:
    """The structures of one product. Only the form of `summary` is read, so it may be full of NaN.

    Identical units are interchangeable: a canonical structure takes them in the order of the case.
    With `share_units`, a unit that could serve several stages has no twin, and a kind for each of them.
    """

    def __init__(self, case: Case, product: Product, summary: RecipeSummary) -> None:
        self.case, self.product, self._form = case, product, summary
        self.tasks = tuple(task.name for task in product.tasks)
        self._needed = [
            StageModel(product, summary, i, i).properties_needed() for i in range(len(self.tasks))
        ]
        # The task that keeps each pinned unit from other stages.
        self._homes = {
            name: i for i, task in enumerate(product.tasks) for name in task.pin if not case.share_units
        }
        self._order = {unit.name: i for i, unit in enumerate(case.units)}
        breaks = [i + 1 for i in range(len(self.tasks) - 1) if not product.graph.merges(i)]
        pieces = pairwise([0, *breaks, len(self.tasks)])
        every_run = (pair for start, end in pieces for pair in combinations(range(start, end + 1), 2))
        self._groupings = list(every_run) if case.merge_tasks is True else case.task_groups(product)
        kinds: list[list[Unit]] = []
        alike: dict[Hashable, int] = {}
        self._kind_of: dict[str, int] = {}
        self._roles: dict[str, dict[int, int]] = {}
        for unit in case.units:
            if case.share_units and len(starts := self._starts[unit.name]) > 1:
                self._roles[unit.name] = {start: len(kinds) + n for n, start in enumerate(starts)}
                self._kind_of[unit.name] = len(kinds)
                kinds += [[unit] for _ in starts]
                continue
            kind = self._kind_of[unit.name] = alike.setdefault(signature(case, product, unit), len(kinds))
            if kind == len(kinds):
                kinds.append([])
            kinds[kind].append(unit)
        self.kinds = tuple(map(tuple, kinds))
        barred = [
            {
                kind
                for kind, (unit, *_) in enumerate(self.kinds)
                if task.unit_type not in unit.type or self._objections(unit, i)
            }
            for i, task in enumerate(product.tasks)
        ]
        self.choices = Choices(
            stock=tuple(map(len, self.kinds)),
            spans={pair: self._span(*pair) for pair in self._groupings},
            policies=((None,), *(self._policies(task) for task in self.tasks[:-1]), (None,)),
            in_phase=case.in_phase,
            roles={kind: roles for roles in self._roles.values() for kind in roles.values()},
        ).narrowed(barred)

    def count(self) -> int | None:
        """The exact number of structures, or None for a plant too large and tangled to count."""
        return self._count

    @property
    def single(self) -> bool:
        """Whether there is just one structure. It is quick where counting is slow."""
        return len(list(islice(all_plans(self.choices), 2))) == 1

    @property
    def versatile(self) -> bool:
        """Whether some unit could serve two stages, which only `share_units` lets it do."""
        return any(len(starts) > 1 for starts in self._starts.values())

    @property
    def unservable(self) -> bool:
        """Whether some task has no unit, even if units may serve several stages."""
        return any(any(self._task_obstacles(position)) for position in range(len(self.tasks)))

    def __iter__(self) -> Iterator[Structure]:
        return map(self.structure, all_plans(self.choices))

    def neighbours(self, structure: Structure) -> Iterator[Structure]:
        """The structures one change away from a structure of this space."""
        return map(self.structure, neighbours(self.choices, self.plan(structure)))

    def random(self, rng: random.Random) -> Structure | None:
        plan = random_plan(self.choices, rng)
        return self.structure(plan) if plan else None

    def canonical(self, structure: Structure) -> Structure:
        return self.structure(self.plan(structure))

    def extremes(self) -> list[Structure]:
        """The smallest line, the largest, and those that are largest for one type and smallest elsewhere.

        Where units may be shared, those that share none come first.
        """
        spans = self._finest_staffed_spans()
        types = list(dict.fromkeys(self.product.tasks[span.start].unit_type for span in spans))
        enlarged = [[], types, *([name] for name in types), *([t for t in types if t != n] for n in types)]
        plans = (self._extreme(spans, names) for names in enlarged if spans)
        unshared = self._variant(share_units=False).extremes() if self._roles else []
        return [self.structure(plan) for plan in dict.fromkeys([*map(self.plan, unshared), *plans])]

    def faults(self, structure: Structure) -> list[str]:
        """Why a structure is not in the space; empty if it is."""
        stated = tuple(task for stage in structure for task in stage.tasks)
        if stated != self.tasks or not all(stage.tasks for stage in structure):
            return [f"the stages must hold the tasks {', '.join(self.tasks)}, each once and in that order"]
        found, start = [], 0
        for stage in structure:
            found += [f"{'+'.join(stage.tasks)}: {fault}" for fault in self._stage_faults(stage, start)]
            start += len(stage.tasks)
        return found + list(reuses(structure, self.case.share_units))

    def obstacles(self) -> list[str]:
        """Why no structure can run; empty if one can, or if that could not be settled."""
        if not self._blocked:
            return []
        found = [reason for i in range(len(self.tasks)) for reason in self._task_obstacles(i)]
        if not found and not isinstance(self.case.merge_tasks, bool):
            found = [
                f"no unit can serve all of {'+'.join(self.tasks[start:end])}, which merge_tasks joins, "
                "within their pins and max_units"
                for start, end in self._groupings
                if not self._servable(start, end)
            ]
        if found:
            return [f"{reason}{self._remedies('; ', 'share_units')}" for reason in found]
        return [self._shortage() + self._remedies(", or ", "merge_tasks", "share_units")]

    def exclusions(self, summary: RecipeSummary) -> list[tuple[str, str, str]]:
        """A (task, unit, reason) for each unit that cannot serve a task, at the settings of `summary`.

        A reason follows the unit's name: "R-1" "is banned from the task".
        """
        found = []
        for i, task in enumerate(self.tasks):
            model = StageModel(self.product, summary, i, i)
            for unit in self.case.units:
                reasons = self._objections(unit, i) or list(objections_at_settings(unit, model))
                home = self._homes.get(unit.name, i)
                if not reasons and not any(
                    a <= min(i, home) and max(i, home) < b for a, b in self._groupings
                ):
                    reasons = [f"is pinned to {self.tasks[home]}"]
                if reasons:
                    found.append((task, unit.name, "; ".join(reasons)))
        return found

    def plan(self, structure: Structure) -> Plan:
        steps, start = [], 0
        for stage in structure:
            step = StageChoice(start, start + len(stage.tasks), (), stage.storage)
            steps.append(step.with_groups([self._kind(n, start) for n in group] for group in stage.groups))
            start = step.end
        return tuple(steps)

    def structure(self, plan: Plan) -> Structure:
        unused = {kind: iter(self.kinds[kind]) for step in plan for kind in step.kinds}
        order = self._order.__getitem__
        stages = []
        for step in plan:
            groups = [
                tuple(sorted((next(unused[k]).name for k in group), key=order)) for group in step.groups
            ]
            groups.sort(key=lambda names: order(names[0]))
            stages.append(Stage(self.tasks[step.start : step.end], tuple(groups), step.storage))
        return tuple(stages)

    @cached_property
    def few(self) -> list[Plan]:
        """Every plan, if they are few enough to rank at once; else none."""
        if self.product.graph.branched or is_linked(self.case.products):  # the ranking follows a lone chain
            return []
        plans = (
            list(islice(all_plans(self.choices), _FEW + 1)) if sum(self.choices.stock) <= _FEW_UNITS else []
        )
        return plans if len(plans) <= _FEW else []

    @cached_property
    def forms(self) -> list[int]:
        """For each kind, a number that it shares with the kinds that state the same properties."""
        seen: dict[tuple[str, ...], int] = {}
        return [seen.setdefault(tuple(unit.numbers), len(seen)) for unit, *_ in self.kinds]

    @cached_property
    def _count(self) -> int | None:
        return count_plans(self.choices)

    @cached_property
    def _starts(self) -> dict[str, list[int]]:
        """By unit, where the stages that it could serve begin."""
        starts: dict[str, set[int]] = {unit.name: set() for unit in self.case.units}
        able = [set(self._able(i, i + 1)) for i in range(len(self.tasks))]
        for start, end in self._groupings:
            for name in set.intersection(*able[start:end]):
                starts[name].add(start)
        return {name: sorted(own) for name, own in starts.items()}

    @property
    def _blocked(self) -> bool:
        return skeleton(self.choices) == () or self._dead_end() is not None

    def _dead_end(self) -> tuple[int, str] | None:
        """The task and unit at which every route ends, as the batch would have to move into its own unit."""
        if not self._roles:
            return None
        holders: dict[int, set[str]] = {}  # by boundary, the units that can bring a batch up to it
        stuck = None
        for (start, end), span in sorted(self.choices.spans.items()):
            if start and not holders.get(start):
                continue
            kinds = span.pinned if len(span.pinned) == span.most else span.kinds
            names = {unit.name for kind in kinds for unit in self.kinds[kind]}
            straight = start and self.product.graph.passes_on(start - 1)
            if straight and len(holders[start]) == 1 and not set(self.choices.policies[start]) & set(STORED):
                names -= holders[start]
                stuck = stuck if names else (start, min(holders[start]))
            holders.setdefault(end, set()).update(names)
        return None if holders.get(len(self.tasks)) else stuck

    def _variant(self, **keys: bool) -> "StructureSpace":
        return StructureSpace(self.case.model_copy(update=keys), self.product, self._form)

    def _remedies(self, joint: str, *keys: str) -> str:
        """Advice to turn on those of the case's `keys` that would each give a structure."""
        sharing = "set share_units = true" + ' and costing = "scheduled"' * (self.case.costing == "steady")
        advice = {"merge_tasks": "let tasks share one with merge_tasks", "share_units": sharing}
        return "".join(
            joint + advice[key]
            for key in keys
            if getattr(self.case, key) is not True and not self._variant(**{key: True})._blocked
        )

    def _kind(self, name: str, start: int) -> int:
        """The kind of a unit in a stage that begins at `start`."""
        return self._roles.get(name, {}).get(start, self._kind_of[name])

    def _objections(self, unit: Unit, position: int) -> list[str]:
        return list(standing_objections(unit, self.product.tasks[position], self._needed[position]))

    def _policies(self, task: str) -> tuple[Policy | None, ...]:
        return self.case.storage.policies(self.product, task) or (None,)

    def _span(self, start: int, end: int) -> Span:
        """With every kind that no pin holds elsewhere."""
        tasks = self.product.tasks
        away = {name for task in tasks[:start] + tasks[end:] for name in task.pin if name in self._homes}
        return Span(
            start,
            end,
            kinds=tuple(sorted({self._kind(name, start) for name in self._kind_of if name not in away})),
            pinned=tuple(sorted({self._kind(name, start) for task in tasks[start:end] for name in task.pin})),
            most=min(task.max_units or len(self.case.units) for task in tasks[start:end]),
        )

    def _finest_staffed_spans(self) -> list[Span]:
        plan = skeleton(self.choices, finest=True) or skeleton(self.choices) or ()
        return [self.choices.spans[step.start, step.end] for step in plan]

    def _extreme(self, spans: list[Span], enlarged: list[str]) -> Plan:
        def volume(kind: int) -> float:
            return self.kinds[kind][0].volume

        large = [self.product.tasks[span.start].unit_type in enlarged for span in spans]
        ordered = [
            Span(s.start, s.end, tuple(sorted(s.kinds, key=volume, reverse=big)), s.pinned, s.most)
            for s, big in zip(spans, large, strict=True)
        ]
        serving: list[int] = []
        for count in range(1, len(spans) + 1):
            serving = staff(ordered[:count], serving, self.choices.stock) or []
        plan = [
            StageChoice(
                s.start, s.end, tuple((k,) for k in s.pinned or (kind,)), self.choices.policies[s.end][0]
            )
            for s, kind in zip(spans, serving, strict=True)
        ]
        spare = self.choices.spare(plan)
        groups = [list(step.groups) for step in plan]
        volumes = [sum(map(volume, step.kinds)) for step in plan]
        most = [min(span.most, _WIDEST) for span in spans]
        able = {i: span.able for i, span in enumerate(spans) if large[i]}
        for kind in sorted(
            (k for k, left in enumerate(spare) for _ in range(left)), key=volume, reverse=True
        ):
            if open_stages := [i for i in able if kind in able[i] and len(groups[i]) < most[i]]:
                smallest = min(open_stages, key=volumes.__getitem__)
                groups[smallest].append((kind,))
                volumes[smallest] += volume(kind)
        return tuple(step.with_groups(own) for step, own in zip(plan, groups, strict=True))

    def _stage_faults(self, stage: Stage, start: int) -> Iterator[str]:
        end = start + len(stage.tasks)
        if (start, end) not in self._groupings:
            if self.case.merge_tasks is True:
                yield "these tasks do not each pass their batch straight to the next; part them"
            elif self.case.merge_tasks is False:
                yield "these tasks share a stage; set merge_tasks, or give each its own"
            else:
                stages = ", ".join("+".join(self.tasks[a:b]) for a, b in self._groupings)
                yield f"merge_tasks makes the stages {stages}"
        if not stage.units or not all(stage.groups):
            yield "has no unit; give it one"
        if not self.case.in_phase and any(len(group) > 1 for group in stage.groups):
            yield "has units in phase; set in_phase = true, or run them out of phase"
        known = self.case.unit_named
        yield from (f"there is no unit '{n}'; {suggest(n, known)}" for n in stage.units if n not in known)
        for position, task in enumerate(self.product.tasks[start:end], start):
            where = f" ({task.name})" if len(stage.tasks) > 1 else ""
            for name in filter(known.__contains__, stage.units):
                yield from (f"{name} {reason}{where}" for reason in self._objections(known[name], position))
            yield from (f"{n} is pinned to {task.name}; add it" for n in task.pin if n not in stage.units)
            if task.max_units and len(stage.units) > task.max_units:
                yield f"has {len(stage.units)} units, and max_units of {task.name} is {task.max_units}"
        policies = self.choices.policies[end]
        if stage.storage not in policies:
            wanted = " or ".join(policy or "none, as it empties into no other stage" for policy in policies)
            yield f"storage after it is {stage.storage or 'not given'}; the case allows {wanted}"

    def _able(self, start: int, end: int) -> list[str]:
        return [u.name for u in self.case.units if not any(self._objections(u, i) for i in range(start, end))]

    def _servable(self, start: int, end: int) -> bool:
        span, able = self._span(start, end), {self._kind(name, start) for name in self._able(start, end)}
        able &= set(span.kinds)
        return bool(able) and able >= set(span.pinned) and len(span.pinned) <= span.most

    def _task_obstacles(self, position: int) -> Iterator[str]:
        task = self.product.tasks[position]
        for name in task.pin:
            for reason in self._objections(self.case.unit_named[name], position):
                yield f"{name} is pinned to {task.name} but {reason}"
        if not task.pin and not self._able(position, position + 1):
            typed = [unit for unit in self.case.units if task.unit_type in unit.type]
            reasons = [f"{unit.name} {' and '.join(self._objections(unit, position))}" for unit in typed]
            why = "; ".join(reasons[:6] + ["..."] * (len(reasons) > 6))
            yield f"no unit can serve {task.name}: {why or f'none is of type {task.unit_type!r}'}"

    def _shortage(self) -> str:
        """Names the fewest stages that we can find with fewer units between them than they need."""
        if stuck := self._dead_end():
            before, task = self.tasks[stuck[0] - 1 : stuck[0] + 1]
            return (
                f"only {stuck[1]} can serve {before} and {task}, and a batch cannot pass from a unit "
                "straight into itself; add a unit, or allow storage between them"
            )
        if self.case.merge_tasks is not True and not self.case.share_units:
            able = {
                pair: {name for name in self._able(*pair) if self._kind_of[name] in self._span(*pair).kinds}
                for pair in self._groupings
            }
            for pool in sorted([*able.values(), set().union(*able.values())], key=len):
                rivals = ["+".join(self.tasks[a:b]) for (a, b), names in able.items() if names <= pool]
                if len(rivals) > len(pool):
                    names = ", ".join(sorted(pool, key=self._order.__getitem__))
                    if not pool:
                        stages = ", ".join(rivals)
                        return f"every unit that can serve {stages} is pinned to another task; drop a pin"
                    return (
                        f"{', '.join(rivals)} need a unit each, and only {names} can serve them; add a unit"
                    )
        return (
            "there are too few suitable units to give each stage its own; add a unit, or ease a pin or a ban"
        )
