"""The plans one change away from a plan."""

from collections.abc import Iterator
from itertools import chain, combinations, pairwise

from batchopt.structure.choices import Choices, Plan, StageChoice


def neighbours(choices: Choices, plan: Plan) -> Iterator[Plan]:
    """Each once: changes of one unit, then swaps, then changes of storage and of the stages themselves."""
    spare = [kind for kind, left in enumerate(choices.spare(plan)) if left > 0]
    seen = {plan}
    for changed in chain(
        _one_unit(choices, plan, spare),
        _swaps(choices, plan, spare),
        _storage(choices, plan),
        _merges(choices, plan, spare),
        _splits(choices, plan, spare),
    ):
        if changed not in seen:
            seen.add(changed)
            yield changed


def put(plan: Plan, i: int, step: StageChoice) -> Plan:
    return (*plan[:i], step, *plan[i + 1 :])


def removals(step: StageChoice) -> Iterator[tuple[int, StageChoice]]:
    """Each unit, and the stage without it."""
    for g, group in enumerate(step.groups):
        for u, kind in enumerate(group):
            yield (
                kind,
                step.with_groups([*step.groups[:g], group[:u] + group[u + 1 :], *step.groups[g + 1 :]]),
            )


def additions(choices: Choices, step: StageChoice, kind: int) -> Iterator[StageChoice]:
    """The stage with one more unit: on its own, or in phase with a group."""
    kind = choices.role(kind, step.start)
    if kind in choices.spans[step.start, step.end].able and not (
        kind in choices.roles and kind in step.kinds
    ):
        alone = step.with_groups([*step.groups, (kind,)])
        if choices.admits(alone):
            yield alone
            for g, group in enumerate(step.groups if choices.in_phase else ()):
                yield step.with_groups([*step.groups[:g], (*group, kind), *step.groups[g + 1 :]])


def _one_unit(choices: Choices, plan: Plan, spare: list[int]) -> Iterator[Plan]:
    for i, step in enumerate(plan):
        for kind, rest in removals(step):
            if choices.admits(rest):
                dropped = put(plan, i, rest)
                yield dropped
                for j, other in enumerate(dropped):
                    yield from (put(dropped, j, grown) for grown in additions(choices, other, kind))
        for kind in spare:
            yield from (put(plan, i, grown) for grown in additions(choices, step, kind))


def _swaps(choices: Choices, plan: Plan, spare: list[int]) -> Iterator[Plan]:
    fewer = [list(removals(step)) for step in plan]
    for i, options in enumerate(fewer):
        for _, rest in options:
            for kind in spare:
                yield from (put(plan, i, new) for new in additions(choices, rest, kind))
    for i, j in combinations(range(len(plan)), 2):
        for kind, rest in fewer[i]:
            for other_kind, other_rest in fewer[j]:
                for other in additions(choices, other_rest, kind):
                    for new in additions(choices, rest, other_kind):
                        yield put(put(plan, i, new), j, other)


def _storage(choices: Choices, plan: Plan) -> Iterator[Plan]:
    for i, step in enumerate(plan):
        yield from (put(plan, i, step._replace(storage=policy)) for policy in choices.policies[step.end])


def _merges(choices: Choices, plan: Plan, spare: list[int]) -> Iterator[Plan]:
    for i, (left, right) in enumerate(pairwise(plan)):
        if span := choices.spans.get((left.start, right.end)):
            merged = StageChoice(left.start, right.end, (), right.storage)
            singles = [((kind,),) for kind in dict.fromkeys([*left.kinds, *right.kinds, *spare])]
            for groups in (left.groups + right.groups, left.groups, right.groups, *singles):
                kept = [[k for k in group if k in span.able] for group in choices.recast(groups, left.start)]
                missing = [[kind] for kind in span.pinned if not any(kind in group for group in kept)]
                if choices.admits(step := merged.with_groups(kept + missing)):
                    yield (*plan[:i], step, *plan[i + 2 :])


def _splits(choices: Choices, plan: Plan, spare: list[int]) -> Iterator[Plan]:
    for i, step in enumerate(plan):
        shares = [(step.groups, ((kind,),)) for kind in spare]
        shares += [(rest.groups, ((kind,),)) for kind, rest in removals(step)]
        for cut in range(step.start + 1, step.end):
            for before, after in (pair for share in shares for pair in (share, share[::-1])):
                left = StageChoice(step.start, cut, choices.recast(before, step.start), None)
                right = StageChoice(cut, step.end, choices.recast(after, cut), step.storage)
                if choices.admits(left) and choices.admits(right):
                    for policy in choices.policies[cut]:
                        yield (*plan[:i], left._replace(storage=policy), right, *plan[i + 1 :])
