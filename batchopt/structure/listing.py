"""Plans one by one: all of them in order, or one at random."""

import random
from collections.abc import Iterator, Sequence

from batchopt.structure.choices import Choices, Group, Plan, Span, StageChoice

# Spans tried in search of a grouping that the units can staff.
_GROUPING_TRIES = 5000


def all_plans(choices: Choices) -> Iterator[Plan]:
    spare = list(choices.stock)

    def extend(plan: Plan, position: int) -> Iterator[Plan]:
        if position == choices.length:
            yield plan
        for span in choices.starting[position]:
            for kinds in selections(span, tuple(spare)):
                for kind in kinds:
                    spare[kind] -= 1
                for groups in partitions(kinds) if choices.in_phase else [tuple((k,) for k in kinds)]:
                    for policy in choices.policies[span.end]:
                        yield from extend((*plan, StageChoice(position, span.end, groups, policy)), span.end)
                for kind in kinds:
                    spare[kind] += 1

    # Without this check a plant with too few units could be searched for ever and yield nothing.
    if skeleton(choices) != ():
        yield from extend((), 0)


def selections(span: Span, spare: Sequence[int]) -> Iterator[Group]:
    """Every set of spare units that can serve the span, fewest units first."""
    optional = [kind for kind in span.kinds if spare[kind] and kind not in span.pinned]
    after = [sum(spare[kind] for kind in optional[i:]) for i in range(len(optional) + 1)]

    def pick(first: int, size: int) -> Iterator[Group]:
        if not size:
            yield ()
            return
        for i in range(first, len(optional)):
            for copies in range(min(size, spare[optional[i]]), max(size - after[i + 1], 1) - 1, -1):
                for rest in pick(i + 1, size - copies):
                    yield (optional[i],) * copies + rest

    for size in range(0 if span.pinned else 1, min(span.most - len(span.pinned), after[0]) + 1):
        for kinds in pick(0, size):
            yield tuple(sorted(span.pinned + kinds))


def partitions(kinds: Group, least: Group = ()) -> Iterator[tuple[Group, ...]]:
    """Every division of the units into groups, in ascending order and none before `least`."""
    if not kinds:
        yield ()
        return

    def split(group: Group, skipped: Group, rest: Group) -> Iterator[tuple[Group, Group]]:
        yield group, skipped + rest
        for i, kind in enumerate(rest):
            if i == 0 or kind != rest[i - 1]:
                yield from split((*group, kind), skipped + rest[:i], rest[i + 1 :])

    for group, others in split(kinds[:1], (), kinds[1:]):
        if group >= least:
            yield from ((group, *groups) for groups in partitions(others, group))


def skeleton(choices: Choices, rng: random.Random | None = None, *, finest: bool = False) -> Plan | None:
    """A plan with only the units that it must have: () if there is none, None if the search gave up.

    Stages are as long as they can be, which needs the fewest units, unless `finest` or `rng` is given.
    """
    tries = 0

    def extend(spans: list[Span], serving: list[int]) -> Plan | None:
        nonlocal tries
        position = spans[-1].end if spans else 0
        if position == choices.length:
            return tuple(_bare_step(choices, *pair, rng) for pair in zip(spans, serving, strict=True))
        following = choices.starting[position][:: 1 if finest else -1]
        for span in rng.sample(following, len(following)) if rng else following:
            tries += 1
            if tries > _GROUPING_TRIES:
                return None
            matched = staff([*spans, span], serving, choices.stock, rng)
            if matched and (plan := extend([*spans, span], matched)) != ():
                return plan
        return ()

    return extend([], [])


def _bare_step(choices: Choices, span: Span, kind: int, rng: random.Random | None) -> StageChoice:
    policies = choices.policies[span.end]
    groups = tuple((one,) for one in span.pinned or (kind,))
    return StageChoice(span.start, span.end, groups, rng.choice(policies) if rng else policies[0])


def staff(
    spans: Sequence[Span], serving: Sequence[int], stock: Sequence[int], rng: random.Random | None = None
) -> list[int] | None:
    """A kind for each span, given those `serving` all but the last, which may have to trade theirs."""
    matched, seen = [*serving, -1], set()

    def place(stage: int) -> bool:
        kinds = spans[stage].pinned or spans[stage].kinds
        for kind in rng.sample(kinds, len(kinds)) if rng else kinds:
            if kind not in seen and matched.count(kind) < stock[kind]:
                matched[stage] = kind
                return True
        for kind in kinds:
            if kind not in seen:
                seen.add(kind)
                if any(place(other) for other, held in enumerate(matched) if held == kind and other != stage):
                    matched[stage] = kind
                    return True
        return False

    return matched if place(len(serving)) else None


def random_plan(choices: Choices, rng: random.Random) -> Plan | None:
    """Barrera's pseudo-random start: a unit for each stage, then each other unit to a stage or to none."""
    plan = list(skeleton(choices, rng) or skeleton(choices) or ())
    for kind, spare in enumerate(choices.spare(plan)):
        for _ in range(spare):
            grown = [(i, step.with_groups([*step.groups, (kind,)])) for i, step in enumerate(plan)]
            if place := rng.choice([None, *(pair for pair in grown if choices.admits(pair[1]))]):
                i, step = place
                if choices.in_phase and rng.random() < 0.25:
                    first, *others = rng.sample(plan[i].groups, len(plan[i].groups))
                    step = step.with_groups([(*first, kind), *others])
                plan[i] = step
    return tuple(plan) or None
