"""Specifications as limits on a simulated mixture."""

import math
from collections.abc import Mapping, Sequence

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.specification import THERMAL, Specification
from batchopt.process.charge import Terms
from batchopt.process.chemistry import TINY, Chemistry
from batchopt.process.summary import Limit, Scalar, Vector


def measure(
    specification: Specification,
    moles: Vector,
    supplied: Vector,
    chemistry: Chemistry,
    known: Mapping[str, Scalar],
) -> Scalar:
    """The bounded quantity for the mixture `moles`, out of all that was `supplied` to the task.

    `known` holds the thermal quantities, and `liquid`, its volume, if that is not the components' sum.
    With crystals, it holds their moles as `crystals`, and perhaps their `mean_size`.
    """
    quantity, unit = specification.quantity, specification.unit
    liquid = known["liquid"] if "liquid" in known else chemistry.liquid_volume(moles)
    if quantity in THERMAL:
        volume = liquid + chemistry.volume(chemistry.solids * moles)
        return known[quantity] / volume if unit.endswith("/L") else known[quantity]
    if quantity == "mean_size":
        return known[quantity]
    chosen = chemistry.select(specification.component)
    basis = chemistry.per_mole("kg" if quantity == "mass_fraction" else unit.removesuffix("/L") or "mol")
    amount = ca.dot(chosen * basis, moles)
    if quantity == "amount":
        return amount
    if quantity == "concentration":
        amount, whole = ca.dot(chosen * basis, moles - known.get("crystals", 0.0)), liquid
    elif quantity in ("mole_fraction", "mass_fraction"):
        whole = ca.dot(basis, moles)
    elif quantity == "ratio":
        whole = ca.dot(chemistry.select(specification.per), moles)
    else:
        whole = ca.dot(chemistry.select(specification.per or specification.component), supplied)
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
    chemistry: Chemistry,
    known: Mapping[str, Scalar],
    where: str = "",
    terms: Terms | None = None,
) -> tuple[Limit, ...]:
    """The limits that `specifications` put on one mixture."""
    return tuple(
        limit
        for specification in specifications
        for limit in limits_on(
            specification, [measure(specification, moles, supplied, chemistry, known)], where, terms
        )
    )
