"""A recipe's summary over boxes of settings, traced from the very model that is simulated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from batchopt.certify.affine import OPERATIONS, Affine, Number
from batchopt.certify.linear import LinearFlow, is_linear
from batchopt.certify.tube import Tube
from batchopt.decomposition.graph import ExpressionGraph
from batchopt.numerics.tape import Block
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling, Trajectory
from batchopt.process.recipe import Recipe
from batchopt.process.summary import RecipeSummary, filled, map_scalars, scalars_of


class NoEnclosure(Exception):
    """The error for a model that cannot be bounded. The message names it."""


@dataclass(frozen=True)
class Enclosed:
    """A summary, its cost and its yield, enclosed over some boxes.

    Each array has an entry for each box. Points that make no product are not enclosed.
    """

    summary: RecipeSummary
    cost: Affine  # materials, waste and utilities for a unit of demand
    made: Affine


class _Stretch:
    """One integration, at constant parameters."""

    def __init__(self, ode: Ode, volume: ca.SX, peaks_at_an_end: bool) -> None:
        self.size, self.tube = ode.state.numel(), Tube(ode, volume)
        simple = peaks_at_an_end or not ca.depends_on(volume, ode.state)
        self.linear = LinearFlow(ode) if simple and is_linear(ode) else None
        for graph in (self.tube.graph, self.tube.jacobian, self.tube.volume):
            _refuse_unknown(graph)

    def run(self, given: Sequence[Number], like: Affine, steps: int) -> list[Affine]:
        """From the start, the parameters and the duration to the end state and the greatest volume."""
        start = Affine.stack([like.like(value) for value in given[: self.size]])
        parameters, duration = list(given[self.size : -1]), like.like(given[-1])
        if self.linear:
            end, passed = self.linear.end(start, parameters, duration), start.between(-np.inf, np.inf)
        else:
            end, peak, passed = self.tube.end(start, parameters, duration, steps)
        end = end.above(self._lower_bounds(start, passed, parameters, duration))
        states = [end[i] for i in range(self.size)]
        if self.linear:
            ends = (
                self.tube.volume.run([*n, *parameters], OPERATIONS)[0] for n in (given[: self.size], states)
            )
            peak = like.like(OPERATIONS["fmax"](*ends))
        return [*states, peak]

    def _lower_bounds(
        self, start: Affine, passed: Affine, parameters: list[Number], duration: Affine
    ) -> np.ndarray:
        """Zero for each of a set of states, none of which can fall below zero before another has."""
        held = (start.lo >= 0) & (duration.lo >= 0)
        while True:
            ranges = passed.above(np.where(held, 0.0, -np.inf))
            states, kept = [ranges[j] for j in range(self.size)], held.copy()
            for i in np.flatnonzero((held & (passed.lo <= 0)).any(1)):
                rate = self.tube.graph.run([*states[:i], 0.0, *states[i + 1 :], *parameters], OPERATIONS)[i]
                kept[i] &= (duration.like(rate).lo >= 0) | (passed.lo[i] > 0)
            if (kept == held).all():
                return np.where(held, 0.0, -np.inf)
            held = kept


class TracedFlow:
    """The Integrator that records each run, and gives symbols for its end and its greatest volume."""

    level: int | None = None
    plots, traces = False, True

    def __init__(self, peaks_at_an_end: bool) -> None:
        self._simple = peaks_at_an_end
        self.stretches: list[_Stretch] = []
        self.givens: list[ca.SX] = []
        self.ends: list[ca.SX] = []

    def run(
        self, ode: Ode, start: Any, parameters: ca.SX, durations: ca.SX, sampling: Sampling
    ) -> Trajectory:
        stretch, states, peaks = _Stretch(ode, ca.SX(sampling.volume), self._simple), [start], []
        watch = ca.Function("watch", [ode.state, ode.parameters], [ca.densify(sampling.watched)])
        for i, duration in enumerate(ca.horzsplit(durations)):
            self.givens.append(ca.vertcat(states[-1], parameters[:, i], duration))
            self.ends.append(ca.SX.sym("end", ode.state.numel() + 1))
            self.stretches.append(stretch)
            states.append(self.ends[-1][:-1])
            peaks += [watch(state, parameters[:, i]) for state in states[-2:]]
        volumes = tuple(end[-1] for end in self.ends[-durations.numel() :])
        return Trajectory(ca.horzcat(*states[1:]), ca.horzcat(*peaks), peak_volumes=volumes)

    def call(self, block: Block, inputs: Any, size: int) -> ca.SX:
        raise NotImplementedError("a model that is solved on numbers")


class Enclosure:
    """A recipe, compiled to run on affine forms.

    Raises NoEnclosure for a recipe with a model that cannot be traced or bounded.
    """

    def __init__(self, recipe: Recipe) -> None:
        for task in recipe.product.tasks:
            if task.model == "python" or (task.model == "column" and task.method != "sharp"):
                kind = "Python model" if task.model == "python" else f'column method "{task.method}"'
                raise NoEnclosure(f"the {kind} of task {task.name}")
        x = ca.SX.sym("x", recipe.size)
        flow = TracedFlow(_peaks_at_an_end(recipe))
        self._stretches = flow.stretches
        try:
            traced = recipe.traced(x, flow)
        except NotImplementedError as error:
            raise NoEnclosure(f"a task of {recipe.product.name}, because of {error}") from None
        known = ca.vertcat(x, *flow.ends)
        outputs = [*flow.givens, ca.vertcat(*scalars_of(traced.summary), traced.made)]
        *expressions, last = ca.cse([ca.SX(output) for output in outputs])
        self._template = map_scalars(lambda _: math.nan, traced.summary)
        *scalars, made = ca.vertsplit(ca.densify(last))
        costs = [
            c
            for task in filled(self._template, scalars)
            for c in (task.materials, task.waste, task.utilities)
        ]
        expressions.append(ca.vertcat(*scalars, _over_one_denominator(costs), made))
        self._graphs = [ExpressionGraph(known, expression) for expression in expressions]
        self._inputs = known.numel()
        for graph in self._graphs:
            _refuse_unknown(graph)

    @property
    def stepped(self) -> int:
        """How many stretches are enclosed step by step."""
        return sum(not stretch.linear for stretch in self._stretches)

    def work(self, steps: int) -> int:
        """Roughly the operations for one box."""
        each = (s.linear.work * 10 if s.linear else 2 * s.tube.work * steps for s in self._stretches)
        return sum(each) + sum(map(len, self._graphs))

    def over(self, lower: np.ndarray, upper: np.ndarray, steps: int = 64) -> Enclosed:
        """The corners have a row for each box. `steps` is for each balance that is not linear."""
        known: list[Number] = list(Affine.settings(lower, upper))
        like = known[0]
        for graph, stretch in zip(self._graphs, self._stretches, strict=False):
            known += stretch.run(self._run(graph, known), like, steps)
        *scalars, cost, made = self._run(self._graphs[-1], known)
        return Enclosed(filled(self._template, scalars), like.like(cost), like.like(made))

    def _run(self, graph: ExpressionGraph, known: list[Number]) -> list[Number]:
        return graph.run(known + [math.nan] * (self._inputs - len(known)), OPERATIONS)


def _refuse_unknown(graph: ExpressionGraph) -> None:
    if unknown := graph.operations - OPERATIONS.keys():
        raise NoEnclosure(f"a model that uses the operation '{min(unknown)}'")


def _over_one_denominator(terms: Sequence[ca.SX]) -> ca.SX:
    """The sum. Apart, a cost and a credit would each grow without bound as the yield falls."""
    whole, shares = ca.SX(0), dict[int, tuple[ca.SX, ca.SX]]()
    for term in terms:
        if term.op() in (ca.OP_DIV, ca.OP_INV):
            above, below = (term.dep(0), term.dep(1)) if term.op() == ca.OP_DIV else (1.0, term.dep(0))
            shares[below.element_hash()] = shares.get(below.element_hash(), (0.0,))[0] + above, below
        else:
            whole += term
    return sum((above / below for above, below in shares.values()), whole)


def _peaks_at_an_end(recipe: Recipe) -> bool:
    """Whether the reactions of each task only swell the batch, or only shrink it."""

    def signs(task: Any) -> Iterator[float]:
        for reaction in task.reactions:
            changes = [(recipe.case.components[name], n) for name, n in reaction.equation.change.items()]
            terms = [
                n * c.per_mole("L") for c, n in changes if c.phase == "solid" or not task.constant_volume
            ]
            if abs(sum(terms)) > 1e-14 * max(map(abs, terms), default=0.0):
                both = reaction.equation.reversible or reaction.rate
                yield from (1.0, -1.0) if both else (math.copysign(1.0, sum(terms)),)

    return all(len(set(signs(task))) < 2 for task in recipe.product.tasks if task.model == "reactor")
