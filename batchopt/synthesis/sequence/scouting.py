"""A quick depth-first look at real streams: for a first flowsheet, and for the cause when there is none."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

from batchopt.synthesis.flowsheet import figure
from batchopt.synthesis.sequence.graph import FINISHED, Structure
from batchopt.synthesis.sequence.protocol import Stream
from batchopt.synthesis.sequence.simulate import Simulated, simulate
from batchopt.synthesis.sequence.space import Space, key_of
from batchopt.synthesis.specification import Condition

Way = tuple[Structure, list[Mapping[str, float]]]
_DESIGNS = 3000  # spent whatever the time limit, so that there is a first answer to give


class Scout:
    """A depth-first search over real streams, which remembers why its dead ends failed."""

    def __init__(self, space: Space) -> None:
        self.space, self._last = space, space.designs + _DESIGNS
        self._ways: dict[Any, Way | None] = {}
        self._reached: dict[Condition, float] = {}
        self._made: set[str] = set()
        self._stuck: Stream | None = None

    def first_flowsheet(self) -> Simulated | None:
        way = self._way(self.space.feed, 0)
        trial = simulate(self.space, *way) if way else None
        return trial if trial and trial.feasible else None

    def _distance(self, stream: Stream) -> float:
        """How far a stream is from being a product; zero if it is one."""
        space, shortfall, finished = self.space, 1.0, False
        for name, conditions in space.conditions.items():
            missed = [-low for low, _ in space.margins(stream, name) if low < 0]
            shortfall += sum(map(math.log1p, missed))
            if not missed:
                finished = True
                self._made.add(name)
            for condition in conditions:
                value = float(space.value(stream, condition))
                known = self._reached.get(condition, value)
                self._reached[condition] = max(known, value) if condition.least else min(known, value)
        return 0.0 if finished else shortfall

    def _way(self, stream: Stream, depth: int) -> Way | None:
        key = key_of(stream), depth
        if key not in self._ways:
            self._ways[key] = self._search(stream, depth) if self._distance(stream) else (FINISHED, [])
        return self._ways[key]

    def _search(self, stream: Stream, depth: int) -> Way | None:
        space, steps = self.space, []
        for choice in space.choices(stream, depth):
            ranges = space.models[choice.unit].ranges
            levels = [dict.fromkeys([(low + high) / 2, high, low]) for low, high in ranges.values()]
            for values in product(*levels):
                if space.designs >= self._last:
                    return None
                settings = dict(zip(ranges, values, strict=True))
                if made := space.design(stream, choice, settings):
                    outlets = list(made.outlets.values())
                    steps.append((round(sum(map(self._distance, outlets)), 6), choice, settings, outlets))
        for _, choice, settings, outlets in sorted(steps, key=lambda step: step[0]):
            ways = []
            for outlet in outlets:
                if not (way := self._way(outlet, depth + 1)):
                    break
                ways.append(way)
            else:
                return (choice, *(way[0] for way in ways)), [settings, *(s for way in ways for s in way[1])]
        self._stuck = self._stuck or stream
        return None

    def causes(self) -> list[str]:
        """What stood in the way, as far as the streams that were tried show it."""
        space, lines = self.space, []
        for name, conditions in space.conditions.items():
            if name in self._made:
                continue
            missed = [
                c
                for c in conditions
                if (self._reached[c] < c.limit) == c.least and self._reached[c] != c.limit
            ]
            lines += [
                f"'{name}' needs {c.text}; the best reached is {self._spelt(self._reached[c], c)}."
                for c in missed
            ] or [f"No stream tried meets all the conditions of '{name}' at once."]
        if self._stuck:
            lines += self._dead_end(self._stuck)
        common = space.refusals.most_common(3)
        return lines + [f"Designs of {unit} fail because {why}." for (unit, why), _ in common]

    def _dead_end(self, stream: Stream) -> list[str]:
        space, unit = self.space, self.space.problem.flow_unit
        most = sorted(((flow, name) for name, flow in stream.flows.items() if flow > 0), reverse=True)
        held = ", ".join(f"{figure(flow)} {unit} of {name}" for flow, name in most[:4]) + ", ..." * (
            len(most) > 4
        )
        lines = [f"One stream with no way out holds {held or 'nothing'}:"]
        if not any(space.choices(stream, 0)) and not space.problem.search.order:
            traces = [name for flow, name in most if not space.mixture.may_hold(stream, name)]
            lines.append("  no unit can take it" + f", as {', '.join(traces)} is only a trace" * bool(traces))
        for name, conditions in space.conditions.items():
            for condition, (low, _) in zip(conditions, space.margins(stream, name), strict=True):
                if low < 0:
                    value = self._spelt(space.value(stream, condition), condition)
                    lines.append(f"  '{name}' needs {condition.text}, and it has {value}")
                    break
        return lines

    def _spelt(self, value: float, condition: Condition) -> str:
        if condition.measure == "fraction":
            return f"{100 * value:.7g} %"
        return f"{figure(value)} {self.space.problem.flow_unit if condition.measure == 'flow' else 'kg/L'}"
