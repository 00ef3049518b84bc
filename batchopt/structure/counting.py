"""How many plans there are, without listing them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import product

from batchopt.structure.choices import Choices, Span

# Steps of counting after which we give up: a second or two.
_WORK = 600_000

# How many units there are of each of several kinds, in ascending order and without zeros.
Pattern = tuple[int, ...]


class _TooLong(Exception):
    """The count has used up the work that it is allowed."""


def count_plans(choices: Choices) -> int | None:
    """The exact number, or None where finding it would take too long."""
    if not choices.spans:
        return 0
    try:
        return math.prod(_StructureCounter(choices, positions).count() for positions in choices.parts())
    except _TooLong:
        return None


class _StructureCounter:
    """The count of one independent part of the line. Kinds that serve the same spans form a class."""

    def __init__(self, choices: Choices, positions: list[int]) -> None:
        self.choices, self.positions = choices, positions
        self.spans = [span for position in positions for span in choices.starting[position]]
        serves: dict[int, list[Span]] = defaultdict(list)
        for span in self.spans:
            for kind in set(span.kinds) - set(span.pinned):
                serves[kind].append(span)
        classes: dict[frozenset[Span], list[int]] = defaultdict(list)
        for kind, spans in serves.items():
            classes[frozenset(spans)].append(choices.stock[kind])
        self.serves = list(classes)
        self.stock = tuple(tuple(sorted(stock)) for stock in classes.values())
        self._work = 0
        self._taken: dict[tuple[Pattern, int], Counter[tuple[Pattern, Pattern]]] = {}
        self._divisions: dict[Pattern, int] = {(): 1}

    def count(self) -> int:
        stock = self.choices.stock
        capped = any(span.most < sum(stock[kind] for kind in span.kinds) for span in self.spans)
        if capped or self.choices.in_phase:
            return sum(self._walk(self.stock, self._deal).values())
        ends = self._walk((0,) * len(self.stock), self._open)
        # Identical units are shared between the open stages and the store in so many ways.
        return sum(weight * math.prod(map(self._shares, self.stock, state)) for state, weight in ends.items())

    @staticmethod
    def _shares(stock: Pattern, stages: int) -> int:
        return math.prod(math.comb(units + stages, units) for units in stock)

    def _walk(self, first: tuple, advance: Callable[..., Iterator[tuple[tuple, int]]]) -> Counter[tuple]:
        """The weight of each state after the part's last task."""
        index = {position + 1: i + 1 for i, position in enumerate(self.positions)}
        layers: list[Counter[tuple]] = [Counter() for _ in range(len(self.positions) + 1)]
        layers[0][first] = 1
        for layer, position in zip(layers, self.positions, strict=False):
            for span in self.choices.starting[position]:
                policies = len(self.choices.policies[span.end])
                served = [span in spans for spans in self.serves]
                for state, weight in layer.items():
                    for after, ways in advance(state, span, served):
                        self._spend()
                        layers[index[span.end]][after] += weight * ways * policies
        return layers[-1]

    def _open(self, state: tuple[int, ...], span: Span, served: list[bool]) -> Iterator[tuple[tuple, int]]:
        """Inclusion and exclusion: a stage that takes any number of units, less one that takes none."""
        yield tuple(stages + serves for stages, serves in zip(state, served, strict=True)), 1
        if not span.pinned:
            yield state, -1

    def _deal(
        self, state: tuple[Pattern, ...], span: Span, served: list[bool]
    ) -> Iterator[tuple[tuple, int]]:
        """Every way to take a stage's units from those that are left."""
        room = span.most - len(span.pinned)
        takings = [
            self._take(left, room * serves).items() for left, serves in zip(state, served, strict=True)
        ]
        wanted = [any(later.start >= span.end for later in spans) for spans in self.serves]
        for takes in product(*takings):
            taken = [1] * len(span.pinned) + [units for (_, pattern), _ in takes for units in pattern]
            self._spend(1 + len(taken) // 10)
            if 0 < sum(taken) <= span.most:
                ways = math.prod(ways for _, ways in takes)
                if self.choices.in_phase:
                    ways *= self._divide(tuple(sorted(taken)))
                after = (left if want else () for ((left, _), _), want in zip(takes, wanted, strict=True))
                yield tuple(after), ways

    def _take(self, stock: Pattern, most: int) -> Counter[tuple[Pattern, Pattern]]:
        """The number of ways to take up to `most` units, by what is left and what is taken."""
        if (stock, most) not in self._taken:
            lone = stock.count(1)
            found = Counter(
                {((1,) * (lone - n), (1,) * n): math.comb(lone, n) for n in range(min(lone, most) + 1)}
            )
            self._spend(len(found))
            for units in stock[lone:]:
                before, found = found, Counter()
                for (left, taken), ways in before.items():
                    for more in range(min(units, most - sum(taken)) + 1):
                        self._spend(1 + len(stock) // 10)
                        found[_with(left, units - more), _with(taken, more)] += ways
            self._taken[stock, most] = found
        return self._taken[stock, most]

    def _divide(self, units: Pattern) -> int:
        """The partitions of a multiset, by the logarithmic derivative of their generating function."""
        if units not in self._divisions:
            total = 0
            for first in range(1, units[0] + 1):
                for (left, taken), ways in self._take(units[1:], sum(units[1:])).items():
                    self._spend()
                    common = math.gcd(first, *taken)
                    weight = sum(first // d for d in range(1, common + 1) if common % d == 0)
                    total += ways * weight * self._divide(_with(left, units[0] - first))
            self._divisions[units] = total // units[0]
        return self._divisions[units]

    def _spend(self, steps: int = 1) -> None:
        self._work += steps
        if self._work > _WORK:
            raise _TooLong


def _with(pattern: Pattern, units: int) -> Pattern:
    return tuple(sorted((*pattern, units))) if units else pattern
