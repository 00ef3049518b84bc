"""The constants to be found: their first guesses, what values they can take, and coordinates to search in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.constants import Constant, changes_for, constant_at
from batchopt.case.reading.paths import nodes_along
from batchopt.case.tasks.reaction import GAS_CONSTANT, RateLaw
from batchopt.errors import InputError, Problem
from batchopt.fitting.target import FitTarget
from batchopt.process.parameters import ACTIVATION, RATE_CONSTANT

_USUAL_ACTIVATION = 7000.0  # K, or about 60 kJ/mol


@dataclass(frozen=True)
class Unknown:
    """A constant to fit. A `wide` one is a scale, such as a rate constant, and may be wrong by decades."""

    name: str  # as the case's [fit] writes it
    constant: Constant
    lower: float
    upper: float
    wide: bool


def read_unknowns(target: FitTarget, names: Sequence[str]) -> tuple[Case, list[Unknown]]:
    """The case with each constant at its first guess, and those constants. Raises InputError."""
    case, problems, found = target.case, list[Problem](), dict[str, Unknown]()
    for name in names:
        top = name.split(".")[0] in ("components", "thermodynamics", "products")
        try:
            unknown = _unknown(case, name, target.locate(name) or (name if top else target.path + name))
        except InputError as error:
            hint = "; a constant needs a first guess in the case" * ("has no '" in str(error))
            problems += [Problem(f"fit.parameters: {name}", one.message + hint) for one in error.problems]
            continue
        node = nodes_along(case, unknown.constant.path)[-2][1]
        key = f"{id(node)} {unknown.constant.path.rpartition('.')[2]}"
        if key in found or any(unknown.constant.path in other.constant.twins for other in found.values()):
            problems.append(Problem(f"fit.parameters: {name}", "is listed already; keep one"))
        found[key] = unknown
    if problems:
        raise InputError(problems)
    unknowns = list(found.values())
    return case.with_values(
        changes_for(case, {one.constant: one.constant.value for one in unknowns})
    ), unknowns


def _unknown(case: Case, name: str, path: str) -> Unknown:
    constant = constant_at(case, path)

    def valid(value: float) -> bool:
        try:
            case.with_values(changes_for(case, {constant: value}))
        except InputError:
            return False
        return True

    if not constant.value:  # it gives no size to start from
        guess = constant.scale.working(1.0) / 2
        constant = replace(constant, value=min(guess, constant.bounds[1]) if constant.bounds else guess)
    size, key = abs(constant.value), path.rpartition(".")[2]
    signed = valid(-size)
    share = not constant.unit and size <= 1 and not signed and not valid(1.5)
    lower, upper = constant.bounds or (-math.inf if signed else 0.0, 1.0 if share else math.inf)
    additive = constant.unit in ("K", "kJ/mol") or key == "order" or (signed and ".parameters." not in path)
    return Unknown(name, constant, lower, upper, not (share or additive))


class Coordinates:
    """A map from numbers of order one to the constants. Zero is the point `centre`.

    Those that are `logarithmic` move by factors. A rate constant moves with its activation energy so as
    to keep its value at the runs' temperature, `kelvin`, which takes the ridge out of the sum of squares.
    """

    def __init__(
        self,
        case: Case,
        unknowns: Sequence[Unknown],
        centre: np.ndarray,
        logarithmic: np.ndarray,
        kelvin: float,
    ) -> None:
        self.centre, self.logarithmic = centre, logarithmic
        guesses = np.array([abs(one.constant.value) for one in unknowns])
        # A temperature is seldom wrong by more than a tenth.
        tenths = np.array([bool(one.constant.unit == "K" and one.lower >= 0) for one in unknowns])
        self._sizes = np.maximum(guesses, abs(centre)) * np.where(tenths, 0.1, 1.0)
        self._mixing = np.eye(len(unknowns))
        for i, j, slope in arrhenius_pairs(case, unknowns, kelvin):
            if logarithmic[i] and not unknowns[i].constant.bounds:
                self._mixing[i, j] = slope * self._sizes[j]
        ends = np.array([(one.lower, one.upper) for one in unknowns]).T
        with np.errstate(all="ignore"):
            logs = np.sort(np.log(np.maximum(ends / centre, 0)), axis=0)
        self.bounds = tuple(np.where(logarithmic, logs, (ends - centre) / self._sizes))

    def point(self, place: np.ndarray) -> np.ndarray:
        moved = self._mixing @ place
        scaled = self.centre * np.exp(np.clip(moved, -200, 200))
        return np.where(self.logarithmic, scaled, self.centre + self._sizes * moved)

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """How far each constant moves for a unit of its own coordinate."""
        return np.where(self.logarithmic, point, self._sizes)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The Jacobian of the map, where it gives `point`."""
        return self.sizes(point)[:, None] * self._mixing


def ordinary(case: Case, unknowns: Sequence[Unknown], kelvin: float, hours: float) -> np.ndarray:
    """The first guesses, but with each reaction at a pace that runs of so many `hours` would show."""
    point = np.array([one.constant.value for one in unknowns])
    places = {one.constant.path: i for i, one in enumerate(unknowns)}
    for path, i in places.items():
        place, _, key = path.rpartition(".")
        if key in RATE_CONSTANT and isinstance(law := nodes_along(case, place)[-1][1], RateLaw):
            activation = law.activation
            for energy, size in zip(ACTIVATION, (GAS_CONSTANT, 1.0), strict=True):
                if (j := places.get(f"{place}.{energy}")) is not None:
                    activation, point[j] = _USUAL_ACTIVATION, _USUAL_ACTIVATION * size
            colder = 1 / kelvin - (1 / law.reference_temperature if law.reference_temperature else 0.0)
            point[i] = math.exp(min(activation * colder, 300)) / hours
    return np.clip(point, *np.array([(one.lower, one.upper) for one in unknowns]).T)


def arrhenius_pairs(case: Case, unknowns: Sequence[Unknown], kelvin: float) -> list[tuple[int, int, float]]:
    """Each rate constant and its activation, with the rise in ln k that offsets a unit of it at `kelvin`."""
    places = [one.constant.path.rpartition(".") for one in unknowns]
    pairs = []
    for i, (law, _, key) in enumerate(places):
        for j, (other, _, energy) in enumerate(places):
            if law == other and key in RATE_CONSTANT and energy in ACTIVATION:
                reference = getattr(nodes_along(case, law)[-1][1], "reference_temperature", None)
                colder = 1 / kelvin - (1 / reference if reference else 0.0)
                pairs.append((i, j, colder / (GAS_CONSTANT if energy == ACTIVATION[0] else 1.0)))
    return pairs
