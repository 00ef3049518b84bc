"""Specifications as limits on a simulated mixture."""

import math
from collections.abc import Mapping, Sequence

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.specification import THERMAL, Specification
from batchopt.process.charge import Terms
from batchopt.process.summary import Limit, Scalar
from batchopt.process.task_run import TINY, Context, Vector


def measure(
    specification: Specification,
    moles: Vector,
    supplied: Vector,
    context: Context,
    known: Mapping[str, Scalar],
) -> Scalar:
    """The bounded quantity for the mixture `moles`, out of all that was `supplied` to the task.

    `known` holds the thermal quantities, and `liquid`, its volume, if that is not the components' sum.
    """
    quantity, unit = specification.quantity, specification.unit
    liquid = known["liquid"] if "liquid" in known else context.liquid_volume(moles)
    if quantity in THERMAL:
        volume = liquid + context.volume(context.solids * moles)
        return known[quantity] / volume if unit.endswith("/L") else known[quantity]
    chosen = context.select(specification.component)
    basis = context.per_mole("kg" if quantity == "mass_fraction" else unit.removesuffix("/L") or "mol")
    amount = ca.dot(chosen * basis, moles)
    if quantity == "amount":
        return amount
    if quantity == "concentration":
        whole = liquid
    elif quantity in ("mole_fraction", "mass_fraction"):
        whole = ca.dot(basis, moles)
    elif quantity == "ratio":
        whole = ca.dot(context.select(specification.per), moles)
    else:
        whole = ca.dot(context.select(specification.per or specification.component), supplied)
    share = amount / ca.fmax(whole, TINY)
    return 1 - share if quantity == "conversion" else share


def limits_on(
    specification: Specification, values: Sequence[Scalar], where: str = "", terms: Terms | None = None
) -> list[Limit]:
    """The limits that hold each of `values` within bounds. `where` ends their label."""
    label, unit, limits = f"{specification.label} {where}".strip(), specification.unit, []
    numbers = [abs(bound) for bound in specification.bounds.values() if not isinstance(bound, Formula)]
    for key, bound in specification.bounds.items():
        if isinstance(bound, Formula):
            assert terms is not None
            value, size, stated = terms(bound), abs(terms.typical(bound)), ""
        else:
            value, size, stated = float(bound), abs(bound) or max(numbers), bound.text
        # A violation is judged against the bound, so that a limit of 10 ppm is held as well as one of 10 %.
        # A bound of zero has no size, and takes that of its partner.
        scale = 100.0 if unit == "K" else size if 0 < size < math.inf else 1.0
        sides = {"min": [False], "max": [True], "equal": [False, True]}[key]
        limits += [Limit(label, tuple(values), value, upper, unit, scale, stated=stated) for upper in sides]
    return limits


def end_limits(
    specifications: Sequence[Specification],
    moles: Vector,
    supplied: Vector,
    context: Context,
    known: Mapping[str, Scalar],
    where: str = "",
    terms: Terms | None = None,
) -> tuple[Limit, ...]:
    """The limits that `specifications` put on one mixture."""
    return tuple(
        limit
        for specification in specifications
        for limit in limits_on(
            specification, [measure(specification, moles, supplied, context, known)], where, terms
        )
    )
