"""Every structure that a product may have, whatever its settings."""

import random
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import combinations, islice

from batchopt.case.case import Case
from batchopt.case.design import Stage, Structure
from batchopt.case.equipment import Unit
from batchopt.case.product import Product
from batchopt.case.storage import Policy
from batchopt.errors import suggest
from batchopt.plant.stage_model import StageModel
from batchopt.process.summary import RecipeSummary
from batchopt.structure.choices import Choices, Plan, Span, Step
from batchopt.structure.counting import count_plans
from batchopt.structure.listing import all_plans, random_plan, skeleton, staff
from batchopt.structure.moves import neighbours
from batchopt.structure.suitability import objections_at_settings, standing_objections
from batchopt.structure.twins import signature


class StructureSpace:
    """The structures of one product. Only the form of `summary` is read, so it may be full of NaN.

    Identical units are interchangeable: a canonical structure takes them in the order of the case.
    """

    def __init__(self, case: Case, product: Product, summary: RecipeSummary) -> None:
        self.case, self.product = case, product
        self.tasks = tuple(task.name for task in product.tasks)
        self._needed = [
            StageModel(product, summary, i, i).properties_needed() for i in range(len(self.tasks))
        ]
        self._pinned = {name: i for i, task in enumerate(product.tasks) for name in task.pin}
        alike: dict[Hashable, list[Unit]] = {}
        for unit in case.units:
            alike.setdefault(signature(case, product, unit), []).append(unit)
        self.kinds = tuple(tuple(units) for units in alike.values())
        self._kind_of = {unit.name: kind for kind, units in enumerate(self.kinds) for unit in units}
        self._order = {unit.name: i for i, unit in enumerate(case.units)}
        every_run = combinations(range(len(self.tasks) + 1), 2)
        self._groupings = list(every_run) if case.merge_tasks is True else case.task_groups(product)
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
        """Whether some unit could serve two stages, which no structure lets it do."""
        stages: dict[str, set[int]] = {}
        for start, end in self._groupings:
            for name in self._able(start, end):
                stages.setdefault(name, set()).add(start)
        return any(len(starts) > 1 for starts in stages.values())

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
        """The smallest line, the largest, and those that are largest for one type and smallest elsewhere."""
        spans = self._finest_staffed_spans()
        types = list(dict.fromkeys(self.product.tasks[span.start].unit_type for span in spans))
        enlarged = [[], types, *([name] for name in types), *([t for t in types if t != n] for n in types)]
        plans = (self._extreme(spans, names) for names in enlarged if spans)
        return [self.structure(plan) for plan in dict.fromkeys(plans)]

    def faults(self, structure: Structure) -> list[str]:
        """Why a structure is not in the space; empty if it is."""
        stated = tuple(task for stage in structure for task in stage.tasks)
        if stated != self.tasks or not all(stage.tasks for stage in structure):
            return [f"the stages must hold the tasks {', '.join(self.tasks)}, each once and in that order"]
        found, start = [], 0
        for stage in structure:
            found += [f"{'+'.join(stage.tasks)}: {fault}" for fault in self._stage_faults(stage, start)]
            start += len(stage.tasks)
        uses = Counter(name for stage in structure for name in stage.units)
        return found + [
            f"{name} is used {n} times; a unit serves one stage" for name, n in uses.items() if n > 1
        ]

    def obstacles(self) -> list[str]:
        """Why there is no structure; empty if there is one, or if that could not be settled."""
        if skeleton(self.choices) != ():
            return []
        found = [reason for i in range(len(self.tasks)) for reason in self._task_obstacles(i)]
        if not found and not isinstance(self.case.merge_tasks, bool):
            found = [
                f"no unit can serve all of {'+'.join(self.tasks[start:end])}, which merge_tasks joins, "
                "within their pins and max_units"
                for start, end in self._groupings
                if not self._servable(start, end)
            ]
        return found or [self._shortage()]

    def exclusions(self, summary: RecipeSummary) -> list[tuple[str, str, str]]:
        """A (task, unit, reason) for each unit that cannot serve a task, at the settings of `summary`.

        A reason follows the unit's name: "R-1" "is banned from the task".
        """
        found = []
        for i, task in enumerate(self.tasks):
            model = StageModel(self.product, summary, i, i)
            for unit in self.case.units:
                reasons = self._objections(unit, i) or list(objections_at_settings(unit, model))
                home = self._pinned.get(unit.name, i)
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
            step = Step(start, start + len(stage.tasks), (), stage.storage)
            steps.append(step.with_groups([self._kind_of[name] for name in group] for group in stage.groups))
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
    def _count(self) -> int | None:
        return count_plans(self.choices)

    def _objections(self, unit: Unit, position: int) -> list[str]:
        return list(standing_objections(unit, self.product.tasks[position], self._needed[position]))

    def _policies(self, task: str) -> tuple[Policy, ...]:
        return self.case.storage.after(self.product.name, task).choices

    def _span(self, start: int, end: int) -> Span:
        """With every kind that no pin holds elsewhere."""
        tasks = self.product.tasks
        away = {self._kind_of[name] for task in tasks[:start] + tasks[end:] for name in task.pin}
        return Span(
            start,
            end,
            kinds=tuple(kind for kind in range(len(self.kinds)) if kind not in away),
            pinned=tuple(sorted({self._kind_of[name] for task in tasks[start:end] for name in task.pin})),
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
            Step(s.start, s.end, tuple((k,) for k in s.pinned or (kind,)), self.choices.policies[s.end][0])
            for s, kind in zip(spans, serving, strict=True)
        ]
        spare = self.choices.spare(plan)
        for kind in sorted(
            (k for k, left in enumerate(spare) for _ in range(left)), key=volume, reverse=True
        ):
            grown = {i: step.with_groups([*step.groups, (kind,)]) for i, step in enumerate(plan) if large[i]}
            if open_stages := [i for i, step in grown.items() if self.choices.admits(step)]:
                smallest = min(open_stages, key=lambda i: sum(map(volume, plan[i].kinds)))
                plan[smallest] = grown[smallest]
        return tuple(plan)

    def _stage_faults(self, stage: Stage, start: int) -> Iterator[str]:
        end = start + len(stage.tasks)
        if (start, end) not in self._groupings:
            if self.case.merge_tasks is False:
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
            wanted = " or ".join(policy or "none, as it is the last stage" for policy in policies)
            yield f"storage after it is {stage.storage or 'not given'}; the case allows {wanted}"

    def _able(self, start: int, end: int) -> list[str]:
        return [u.name for u in self.case.units if not any(self._objections(u, i) for i in range(start, end))]

    def _servable(self, start: int, end: int) -> bool:
        span, able = self._span(start, end), {self._kind_of[name] for name in self._able(start, end)}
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
        if self.case.merge_tasks is not True:
            able = {
                pair: {name for name in self._able(*pair) if self._kind_of[name] in self._span(*pair).kinds}
                for pair in self._groupings
            }
            for pool in sorted([*able.values(), set().union(*able.values())], key=len):
                rivals = ["+".join(self.tasks[a:b]) for (a, b), names in able.items() if names <= pool]
                if len(rivals) > len(pool):
                    names = ", ".join(sorted(pool, key=self._order.__getitem__))
                    if not pool:
                        return f"every unit that can serve {', '.join(rivals)} is pinned to another task"
                    return (
                        f"{', '.join(rivals)} need a unit each, and only {names} can serve them; "
                        "add a unit, or let tasks share one with merge_tasks"
                    )
        return (
            "there are too few suitable units to give each stage its own; add a unit, or ease a pin or a ban"
        )
