"""Recycles to later batches: the cyclic steady state, and the build-up to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from batchopt.case.recipe_graph import Connection
from batchopt.numerics.fixed_point import FixedPoint, NoFixedPoint
from batchopt.numerics.tape import Run, TapedFunction
from batchopt.process.batch import BatchModel, BatchPass, Streams
from batchopt.process.integrate.accurate import Cvodes
from batchopt.process.integrate.fast import AdaptiveSteps
from batchopt.process.integrate.protocol import Integrator
from batchopt.process.summary import Limit, TaskSummary
from batchopt.process.task_run import AMBIENT, Stream

FIRST_BATCH = "in the first batch"
# The relative error in a stream that is accepted where an integrator's noise allows no less.
_FAST_NOISE, _ACCURATE_NOISE = 1e-5, 1e-7


class ClosedLoop(ArithmeticError):
    """A recycle in which some components build up without end."""

    def __init__(self, recycle: Connection, components: list[str]) -> None:
        self.recycle = recycle
        self.fault = (
            f"there is no way out of this loop for {' or '.join(components)}, which would build up without "
            "end; send back a `share` below 1, or let some leave with another stream"
        )
        super().__init__(f"the recycle of {recycle.label}: {self.fault}")


@dataclass(frozen=True)
class Round:
    """One batch of the build-up, in moles of each component."""

    product: np.ndarray
    sent: dict[Connection, np.ndarray]  # to the next batch


class Loop:
    """A recipe's recycles, torn open: a function from what one batch leaves to what the next one leaves.

    `inputs` are the symbols on which `model` depends, and `first` is its first batch.
    """

    def __init__(self, model: BatchModel, inputs: ca.SX, first: BatchPass, integrator: Integrator) -> None:
        if integrator.traces:
            raise NotImplementedError("a recycle to a later batch")
        inputs = inputs if inputs.is_valid_input() else ca.vertcat(ca.SX(0, 1), *ca.symvar(inputs))
        self._model, self._inputs, self._first, self._integrator = model, inputs, first, integrator
        self._count = count = len(model.chemistry.names)
        self._crystals = any(done.run.outlet.has_crystals for done in first.tasks.values())
        # A stream's states: its moles, any crystals, its temperature, and its excess volume.
        own = [0] * count * (1 + self._crystals) + [1, 2]
        kinds = np.tile(own, len(first.returning))
        self._size, state = len(own), ca.SX.sym("returned", len(kinds))
        tape = Cvodes() if integrator.level is None else AdaptiveSteps(integrator.level)
        following = model.run(tape, self._streams(state))
        sent = (following.tasks[one.source].sent[one].moles for one in first.returning)
        outputs = ca.vertcat(self._state(following.returning), following.product.moles, *sent)
        self._fixed_point = FixedPoint(
            TapedFunction(ca.vertcat(inputs, state), outputs, tape),
            kinds,
            amounts=kinds == 0,
            noise=_ACCURATE_NOISE if integrator.level is None else _FAST_NOISE,
            exact=integrator.level is not None or not tape.calls,
        )

    def steady(self) -> BatchPass:
        """The batch that leaves just what it was given."""
        start = self._state(self._first.returning)
        state = self._integrator.call(self._settled, ca.vertcat(self._inputs, start), start.numel())
        return self._model.run(self._integrator, self._streams(state))

    def rounds(self, inputs: np.ndarray) -> Iterator[Round]:
        """Batch after batch at these values of its inputs, without end. Raises ArithmeticError."""
        recycles, size = list(self._first.returning), self._size
        state = np.tile(np.arange(size) == size - 2, len(recycles)) * AMBIENT
        while True:
            values = self._fixed_point.at(inputs, state).values
            state = values[: len(state)]
            product, *sent = values[len(state) :].reshape(-1, self._count)
            yield Round(product, dict(zip(recycles, sent, strict=True)))

    def _settled(self, inputs: np.ndarray) -> Run:
        try:
            return self._fixed_point(inputs)
        except NoFixedPoint as failure:
            recycles, names = list(self._first.returning), self._model.chemistry.names
            if not failure.growing:
                streams = " and ".join(one.label for one in recycles)
                hint = "send back a smaller share"
                raise ArithmeticError(f"the recycle of {streams}: it does not settle; {hint}") from None
            stream = failure.growing[0] // self._size
            places = (i % self._size % self._count for i in failure.growing if i // self._size == stream)
            raise ClosedLoop(recycles[stream], [names[i] for i in dict.fromkeys(places)]) from None

    def _state(self, streams: Streams) -> ca.SX:
        parts = []
        for stream in streams.values():
            parts += [stream.moles, *[stream.crystals + ca.DM.zeros(self._count)] * self._crystals]
            parts += [stream.temperature, stream.excess]
        return ca.densify(ca.vertcat(ca.SX(0, 1), *parts))

    def _streams(self, state: ca.SX) -> Streams:
        count, streams = self._count, {}
        for one, own in zip(self._first.returning, ca.vertsplit(state, self._size), strict=True):
            crystals = own[count : 2 * count] if self._crystals else 0.0
            streams[one] = Stream(own[:count], own[-2], own[-1], crystals)
        return streams


def with_first_batch(steady: TaskSummary, first: TaskSummary) -> TaskSummary:
    """A task at the steady state, held to what its first batch needs of the unit and must meet as well."""

    def labelled(limit: Limit) -> Limit:
        return replace(limit, label=f"{limit.label} {FIRST_BATCH}")

    # Only the caps on the batch read an allowance.
    allowances = {key: value for key, value in first.intensive.items() if key.startswith("allowance.")}
    return replace(
        steady,
        size_factor=ca.fmax(steady.size_factor, first.size_factor),
        least_size_factor=ca.fmin(steady.least_size_factor, first.least_size_factor),
        intensive={
            key: ca.fmin(value, allowances[key]) if key in allowances else value
            for key, value in steady.intensive.items()
        },
        at_least={key: (*own, *first.at_least.get(key, ())) for key, own in steady.at_least.items()},
        at_most={key: (*own, *first.at_most.get(key, ())) for key, own in steady.at_most.items()},
        limits=(*steady.limits, *map(labelled, first.limits)),
    )
