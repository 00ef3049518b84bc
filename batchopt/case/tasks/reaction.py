"""One reaction: its equation, its rate and its heat."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import ComponentName, Measure, Name, Named, Temperature, read_formula
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.record import Location, Reading, Record, faults
from batchopt.errors import Problem

GAS_CONSTANT = 8.314462618e-3  # kJ/(mol K)
RATE_NAMES = ("T", "temperature", "t", "k")  # what a rate formula reads besides concentrations
# Molar masses rounded to three figures pass; a lost water molecule does not.
_MASS_TOLERANCE = 2e-3
# U+F0E0 is the arrow that Word puts in place of "-->".
_ARROW = re.compile(r"(<?[-–—−=]+>|[→⟶⇒⟹➔➜➝➞\uf0e0⇌⇋⇄⇆↔⟷⇔⟺])")
_BOTH_WAYS = "<⇌⇋⇄⇆↔⟷⇔⟺"
_TERM = re.compile(r"(\d+\.?\d*|\.\d+)(?:/([1-9]\d*))?\s*\*?\s*(\S.*)")

Side = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Equation:
    """A parsed reaction equation: its two sides, and whether it runs both ways."""

    text: str
    reactants: Side
    products: Side
    reversible: bool
    gases: frozenset[str] = frozenset()

    @property
    def forward(self) -> Side:
        """The orders of mass action. A gas has no concentration, and so has order 0."""
        return self._orders(self.reactants)

    @property
    def backward(self) -> Side:
        """The same for the way back."""
        return self._orders(self.products)

    def _orders(self, side: Side) -> Side:
        return tuple((name, 0.0 if name in self.gases else count) for name, count in side)

    @property
    def change(self) -> dict[str, float]:
        """The mol of each component that a mole of reaction makes; a catalyst has none."""
        left, right = dict(self.reactants), dict(self.products)
        net = {name: right.get(name, 0.0) - left.get(name, 0.0) for name in left | right}
        return {name: amount for name, amount in net.items() if amount}


def _read_equation(raw: Any, info: ValidationInfo) -> Equation:
    parts = _ARROW.split(raw) if isinstance(raw, str) else []
    if len(parts) != 3:
        raise ValueError('write an equation with one arrow, as in "A + 2 B -> C" or "A <=> B"')
    reading: Reading = info.context or Reading()
    while len(parts[1]) > 2 and _ends_a_name(parts[0] + parts[1][0], reading):  # as in "OH-->"
        parts[:2] = parts[0] + parts[1][0], parts[1][1:]
    left, right = (_read_side(side.strip(), reading) for side in parts[::2])
    gases = frozenset(name for name, _ in left + right if name in reading.names.get("gas", ()))
    equation = Equation(raw.strip(), left, right, parts[1][0] in _BOTH_WAYS, gases)
    if not equation.change:
        raise ValueError(f"'{raw}' changes nothing; check its two sides")
    return equation


def _ends_a_name(text: str, reading: Reading) -> bool:
    return text.endswith(tuple(reading.names.get("component", ())))


def _read_side(text: str, reading: Reading) -> Side:
    known = reading.names.get("component", [])
    side: dict[str, float] = {}
    # A name such as H+ holds the sign, so the spaces around a plus may matter.
    plus = r"\s+\+\s+" if any("+" in name for name in known) else r"\s*\+\s*"
    for term in re.split(plus, text) if text else ():
        match = None if term in known else _TERM.fullmatch(term)
        count = float(match[1]) / float(match[2] or 1) if match else 1.0
        if not term or not 0 < count < math.inf:
            raise ValueError(f"'{text}' has an empty term; write each as in \"2 B\"")
        name = Named("component").read(match[3] if match else term, reading)
        side[name] = side.get(name, 0.0) + count
    return tuple(side.items())


def _read_rate(raw: Any) -> Formula:
    return read_formula(raw if isinstance(raw, Mapping) else {})


EquationText = Annotated[Equation, PlainValidator(_read_equation, json_schema_input_type=str)]
FormulaTable = Annotated[Formula, PlainValidator(_read_rate, json_schema_input_type=dict[str, str])]
RateConstant = Annotated[Quantity, Measure()]


class Stoichiometry(Record):
    """What a reaction uses and makes."""

    name: Name | None = Field(None, description="For paths to use in place of its number.")
    equation: EquationText = Field(description='As in "A + 2 B -> C", or "A <=> B" for a reversible step.')
    heat: Annotated[Quantity, Measure("kJ/mol", "kJ/kg", sign="any")] | None = Field(
        None, description="Enthalpy of reaction for the equation as written; negative if it gives off heat."
    )
    balanced: Annotated[bool, Field(strict=True)] = Field(
        True, description="`false` accepts an equation that does not balance by molar mass."
    )

    @property
    def by_mass(self) -> bool:
        """Whether its extent is in g, and not in mol."""
        return False

    @model_validator(mode="after")
    def _heat_suits(self) -> Self:
        if self.heat is not None and (self.heat.unit == "kJ/kg") != self.by_mass:
            basis, unit = ("mass", "kJ/g") if self.by_mass else ("moles", "kJ/mol")
            raise faults([(("heat",), f"the equation is by {basis}; give this in a unit like {unit}")])
        return self

    def molar_change(self, components: Mapping[str, Component]) -> dict[str, float]:
        """The mol of each component that one unit of the reaction's extent makes."""
        change = self.equation.change
        if not self.by_mass:
            return change
        return {name: grams / (1e3 * components[name].per_mole("kg")) for name, grams in change.items()}

    def mass_problems(self, components: Mapping[str, Component], place: str) -> Iterator[Problem]:
        if not self.balanced or any(components[name].molar_mass is None for name in self.equation.change):
            return
        change = self.molar_change(components)
        masses = [amount * components[name].per_mole("kg") * 1e3 for name, amount in change.items()]
        used, made = -sum(mass for mass in masses if mass < 0), sum(mass for mass in masses if mass > 0)
        if abs(made - used) > _MASS_TOLERANCE * max(made, used):
            yield Problem(
                f"{place}.equation",
                f"'{self.equation.text}' does not balance: {used:.6g} g react and {made:.6g} g form; fix it "
                "or the molar masses, or add balanced = false if something is left out on purpose",
            )


class RateLaw(Record):
    """Arrhenius' law and a power of each concentration."""

    k0: RateConstant | None = Field(
        None, description="Pre-exponential factor, in the unit that the orders imply, such as L/mol/h."
    )
    k: RateConstant | None = Field(
        None, description="In place of `k0`: the rate constant, at `reference_temperature` if it varies."
    )
    reference_temperature: Temperature | None = Field(None, description="Where `k` was measured.")
    activation_energy: Annotated[Quantity, Measure("kJ/mol", sign="any")] | None = Field(
        None, description="E in exp(-E/RT)."
    )
    activation_temperature: Annotated[Quantity, Measure("K", sign="any", difference=True)] | None = Field(
        None, description="E/R, in place of `activation_energy`."
    )
    orders: dict[ComponentName, Annotated[Quantity, Measure("", sign="any")]] = Field(
        {}, description="Exponents that replace those of mass action, for the components named."
    )

    @property
    def constant(self) -> Quantity | None:
        return self.k0 if self.k is None else self.k

    @property
    def activation(self) -> float:
        """E/R in K."""
        return float(self.activation_temperature or (self.activation_energy or 0.0) / GAS_CONSTANT)

    def exponents(self, side: Side) -> dict[str, float]:
        return dict(side) | {name: float(order) for name, order in self.orders.items()}

    def constant_for(self, side: Side) -> float:
        """The stated constant in mol, L and h. Raises ValueError if its unit does not suit the orders."""
        assert self.constant is not None
        order = sum(self.exponents(side).values())
        return in_powers(self.constant, order - 1, "/h", f"the reaction is of order {order:g}")

    def law_faults(self, side: Side | None) -> Iterator[tuple[Location, str]]:
        """`side` is None where a formula takes the place of the orders."""
        key = "k0" if self.k is None else "k"
        if self.k0 is not None and self.k is not None:
            yield ("k",), "k0 is given too; keep one"
        if self.activation_energy is not None and self.activation_temperature is not None:
            yield ("activation_energy",), "activation_temperature is given too; keep one"
        if self.k is not None and self.activation and self.reference_temperature is None:
            yield ("reference_temperature",), "is missing; say at what temperature k holds, or give k0"
        if self.k is None and self.reference_temperature is not None:
            yield ("reference_temperature",), "goes with k, the rate constant at that temperature; give k"
        if self.constant is None and (side is not None or self.activation):
            yield ("k0",), "is missing; give k0 or k"
        elif side is not None:
            try:
                self.constant_for(side)
            except ValueError as error:
                yield (key,), str(error)


def power_unit(power: float, ending: str) -> str:
    """(L/mol)^`power`, followed by `ending`."""
    power = round(power, 9)
    base = "L/mol" if power > 0 else "mol/L"
    return (("1" if not power else base if abs(power) == 1 else f"({base})^{abs(power):g}") + ending).strip()


def in_powers(value: Quantity, power: float, ending: str, reason: str) -> float:
    """`value` in that unit."""
    unit = power_unit(power, ending)
    try:
        return float(parse_quantity(value.text, ["" if unit == "1" else unit]))
    except ValueError:
        wanted = "as a plain number" if unit == "1" else f'in a unit like "{float(value):g} {unit}"'
        raise ValueError(f"{reason}, so give {value.text} {wanted}") from None


class Reaction(RateLaw, Stoichiometry):
    """A step of a reaction network. Its rate is in mol/(L h) of the equation as written."""

    rate: FormulaTable | None = Field(
        None,
        description="A rate law in place of the orders. It reads concentrations by component name, `T`, "
        "the hours `t` since the task began, `k` and the task's `parameters`.",
    )
    basis: Literal["moles", "mass"] = Field(
        "moles",
        description="By `mass`, as for a fermentation, the equation counts grams, and `rate` reads g/L "
        "and gives g/(L h).",
    )
    reverse: RateLaw | None = Field(None, description="The rate law of a reversible step's way back.")
    equilibrium_constant: Annotated[Quantity, Measure(sign="positive")] | None = Field(
        None,
        description="In place of `reverse`, in concentrations. With `heat` it follows van 't Hoff's law "
        "from `equilibrium_temperature`.",
    )
    equilibrium_temperature: Temperature | None = Field(
        None, description="Where `equilibrium_constant` holds; without it, it holds everywhere."
    )

    @property
    def by_mass(self) -> bool:
        return self.basis == "mass"

    @property
    def equilibrium(self) -> float:
        """The equilibrium constant in mol and L."""
        assert self.equilibrium_constant is not None
        gain = sum(self.equation.change.values())
        return in_powers(self.equilibrium_constant, -gain, "", f"the step makes {gain:g} mol net")

    @property
    def back_exponents(self) -> dict[str, float]:
        """The orders of the way back that make the net rate vanish at `equilibrium_constant`."""
        orders, change = self.exponents(self.equation.forward), self.equation.change
        return {name: orders.get(name, 0.0) + change.get(name, 0.0) for name in orders | change}

    @property
    def feels_heat(self) -> bool:
        """Whether the rate depends on temperature."""
        by_formula = self.rate and self.rate.names & {"T", "temperature"}
        by_reverse = self.equilibrium_temperature or (self.reverse and self.reverse.activation)
        return bool(self.activation or by_formula or by_reverse)

    def problems(
        self, components: Mapping[str, Component], parameters: Collection[str], place: str
    ) -> Iterator[Problem]:
        yield from self.mass_problems(components, place)
        gases = {name for name, data in components.items() if data.phase == "gas"}
        if self.rate:
            for name in sorted({*self.equation.change, *self.rate.names} & components.keys()):
                if self.by_mass and components[name].molar_mass is None:
                    hint = f"give components.{name}.molar_mass; for biomass, 25 g/mol will do"
                    yield Problem(f"{place}.basis", f"is by mass; {hint}")
            for name in sorted(self.rate.names):
                own = name in RATE_NAMES and (name != "k" or self.constant is not None)
                if (name in components) + (name in parameters) + own > 1:
                    yield Problem(f"{place}.rate", f"'{name}' means two things here; rename one of them")
                elif name in gases:
                    yield Problem(f"{place}.rate", f"{name} is a gas and has no concentration; use pressure")
                elif name == "k" and not (own or name in parameters or name in components):
                    yield Problem(f"{place}.k0", "is missing, and the formula uses k; give k0 or k")
            return
        laws = [("orders", self.exponents(self.equation.forward))]
        if self.reverse:
            laws.append(("reverse.orders", self.reverse.exponents(self.equation.backward)))
        for key, orders in laws:
            for name in sorted(gas for gas in gases if orders.get(gas)):
                hint = "remove its order, and give a rate constant for the pressure in use"
                yield Problem(f"{place}.{key}", f"{name} is a gas and has no concentration; {hint}")
        if self.equilibrium_constant is not None and gases.intersection(self.equation.change):
            yield Problem(f"{place}.equilibrium_constant", "cannot hold a gas, which leaves; give reverse")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        found = [*self.law_faults(None if self.rate else self.equation.forward), *self._reverse_faults()]
        if self.by_mass and not self.rate:
            found.append(
                (("rate",), 'is missing; by mass, write it as in { formula = "k * S / (Ks + S) * X" }')
            )
        if self.rate and self.orders:
            found.append((("orders",), "the formula in rate replaces the orders; keep one"))
        if self.rate and self.constant is not None and "k" not in self.rate.names:
            found.append((("rate",), "does not use the rate constant; multiply by k, or remove the constant"))
        if found:
            raise faults(found)
        return self

    def _reverse_faults(self) -> Iterator[tuple[Location, str]]:
        given = [key for key in ("reverse", "equilibrium_constant") if getattr(self, key) is not None]
        if self.equilibrium_temperature is not None and None in (self.equilibrium_constant, self.heat):
            yield ("equilibrium_temperature",), "needs equilibrium_constant and heat; give both, or remove it"
        if given and self.rate:
            yield (given[0],), "the formula in rate gives the net rate; put the way back in it"
        elif given and not self.equation.reversible:
            yield (given[0],), "the equation goes one way; write its arrow as <=>"
        elif self.equation.reversible and not self.rate and len(given) != 1:
            yield (
                ("reverse",),
                "a reversible step needs either reverse = { k0 = ... } or equilibrium_constant",
            )
        elif self.reverse:
            for place, message in self.reverse.law_faults(self.equation.backward):
                yield ("reverse", *place), message
        elif given:
            try:
                _ = self.equilibrium
            except ValueError as error:
                yield ("equilibrium_constant",), str(error)
