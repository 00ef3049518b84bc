"""Dividing a stream, and running several together."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca

from batchopt.process.chemistry import TINY, Chemistry
from batchopt.process.summary import Scalar
from batchopt.process.task_run import AMBIENT, Stream


def part_of(stream: Stream, share: Scalar) -> Stream:
    if isinstance(share, float) and share == 1:
        return stream
    solid = {"crystals": share * stream.crystals} if stream.has_crystals else {}
    return replace(stream, moles=share * stream.moles, excess=share * stream.excess, **solid)


def mixed(streams: Sequence[Stream], chemistry: Chemistry) -> Stream:
    """Streams run together. Temperatures count by heat capacity or, where that is unknown, by volume."""
    if len(streams) < 2:
        return streams[0] if streams else Stream(ca.DM.zeros(len(chemistry.names)), AMBIENT)
    components, molar = chemistry.components.values(), chemistry.per_mole("L")
    if all(data.heat_capacity for data in components if data.takes_room):
        stated = ((data, data.heat_capacity) for data in components)
        molar = ca.DM([own * data.per_mole(own.unit.split("/")[1]) if own else 0.0 for data, own in stated])
    weights = [ca.dot(molar, stream.moles) for stream in streams]
    first = streams[0].temperature
    warming = sum(weight * (one.temperature - first) for weight, one in zip(weights, streams, strict=True))
    return Stream(
        sum(stream.moles for stream in streams),
        first + warming / (sum(weights) + TINY),
        sum(stream.excess for stream in streams),
        sum((stream.crystals for stream in streams), 0.0),
    )
