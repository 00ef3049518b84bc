"""Raw materials as they are supplied: what comes with a mole of a component, and what that mole costs."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from batchopt.case.components import Component
from batchopt.errors import Problem

Moles = dict[str, float]  # by component


def as_supplied(parts: Mapping[str, float], components: Mapping[str, Component]) -> Moles:
    """So many moles of each component, with the impurities that they bring."""
    moles: Any = Counter(parts)
    for name, amount in parts.items():
        data = components[name]
        if data.purity and data.impurity:
            rest = amount * data.per_mole("kg") * (1 / data.purity - 1)
            moles[data.impurity] += rest / components[data.impurity].per_mole("kg")
    return dict(moles)


def supplied_size(name: str, unit: str, components: Mapping[str, Component]) -> float:
    """The mol, kg or L of raw material that hold a mole of the component. A mol counts it alone."""
    if unit == "mol":
        return 1.0
    return sum(
        n * components[part].per_mole(unit) for part, n in as_supplied({name: 1.0}, components).items()
    )


def one_unit(
    parts: Mapping[str, float], counted: str | None, unit: str, components: Mapping[str, Component]
) -> Moles:
    """The moles in a mol, kg or L of a mixture. Litres count all of it; mol and kg, any `counted` part."""
    names = [counted] if counted and unit != "L" else parts
    size = sum(parts[name] * supplied_size(name, unit, components) for name in names)
    return as_supplied({name: amount / size for name, amount in parts.items()}, components)


def molar_prices(components: Mapping[str, Component], factor: Callable[[Component], Any]) -> list[Any]:
    """For each component, the money for a mole that enters the batch, times its `factor`.

    A raw material costs its stated price with its impurity, so what that part pays by itself is taken off.
    """

    def price(name: str) -> Any:
        rest = (n * price(part) for part, n in as_supplied({name: 1.0}, components).items() if part != name)
        return _supplied_price(name, components) * factor(components[name]) - sum(rest)

    return list(map(price, components))


def bill_of(added: Mapping[str, float], components: Mapping[str, Component]) -> dict[str, float]:
    """The money for each raw material, from the moles of all that was added, impurities included."""

    def bought(name: str) -> float:
        bringers = (other for other, data in components.items() if data.impurity == name)
        brought = (as_supplied({other: bought(other)}, components)[name] for other in bringers)
        return added.get(name, 0.0) - sum(brought)

    moles = {name: bought(name) for name in added}
    return {
        name: amount * _supplied_price(name, components)
        for name, amount in moles.items()
        if abs(amount) > 1e-9 * abs(added[name])
    }


def _supplied_price(name: str, components: Mapping[str, Component]) -> float:
    """That of the raw material which holds a mole of the component."""
    price = components[name].price
    return price * supplied_size(name, price.unit.removeprefix("money/") or "mol", components)


def purity_problems(components: Mapping[str, Component]) -> Iterator[Problem]:
    for name, data in components.items():
        place = f"components.{name}"
        if (data.purity is None) != (data.impurity is None):
            hint = 'give both, as in purity = "98 %", impurity = "water"; an inert component will do'
            yield Problem(
                f"{place}.{'impurity' if data.impurity is None else 'purity'}", f"is missing; {hint}"
            )
        elif data.impurity:
            chain = [name]
            while (following := components[chain[-1]].impurity) and following not in chain:
                chain.append(following)
            if not data.purity:
                yield Problem(f"{place}.purity", "must be above zero")
            if following == name:
                yield Problem(f"{place}.impurity", f"leads back to {name}; name another component")
            for part in (name, data.impurity):
                if components[part].phase == "gas":
                    yield Problem(f"{place}.purity", f"{part} is a gas, which is never charged; remove this")
                elif components[part].molar_mass is None:
                    yield Problem(f"{place}.purity", f"is by mass; give components.{part}.molar_mass")
