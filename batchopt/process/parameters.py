"""Parameters: constants of a case that a compiled recipe takes as inputs, to vary with no rebuild."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from batchopt.case.case import Case
from batchopt.case.components import Component
from batchopt.case.fields import Setting
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.reading.paths import nodes_along
from batchopt.case.solubility import Solubility, SolventMixture
from batchopt.case.tasks import Task
from batchopt.case.tasks.base import PLANT_TERMS, BaseTask, find_all
from batchopt.case.tasks.reaction import RateLaw, Stoichiometry
from batchopt.case.tasks.specification import Specification
from batchopt.process.summary import Scalar

RATE_CONSTANT, ACTIVATION = ("k0", "k"), ("activation_energy", "activation_temperature")
# The constants that models multiply by their factor, by the kind of record that holds them.
_SCALED = {
    Component: ("price", "disposal", "heat_of_vaporisation"),
    RateLaw: (*RATE_CONSTANT, *ACTIVATION, "equilibrium_constant"),
    Stoichiometry: ("heat",),
}


@dataclass(frozen=True)
class Factors:
    """For each constant that is a parameter, its input over its stated value."""

    by_place: Mapping[tuple[int, str], Scalar] = field(default_factory=dict)  # by a record's `id` and key

    def on(self, record: object, *keys: str) -> Scalar:
        """The factor on whichever of `keys` is a parameter of `record`, or else 1."""
        return next(
            (self.by_place[id(record), key] for key in keys if (id(record), key) in self.by_place), 1.0
        )

    def within(self, records: Collection[object]) -> dict[tuple[int, str], Scalar]:
        owners = set(map(id, records))
        return {place: factor for place, factor in self.by_place.items() if place[0] in owners}


@dataclass(frozen=True)
class Parameter:
    """One such constant, as its case states it."""

    values: tuple[float, ...]  # in `unit`; one for each step of a profile
    unit: str
    setting: str | None = None  # "TASK.SETTING", for a fixed setting; any other enters as a factor
    place: tuple[int, str] = (0, "")  # see Factors

    def can_become(self, other: "Parameter") -> bool:
        """Whether one model serves for both. The sign of a heat or a price can shape the model."""
        alike = (self.unit, self.setting, len(self.values)) == (other.unit, other.setting, len(other.values))
        return alike and (self.setting is not None or (self.values[0] > 0) == (other.values[0] > 0))


def parameter_at(case: Case, product: Product, path: str) -> Parameter | None:
    """The constant at `path`, if the product's recipe reads it and can take it as a symbol."""
    nodes = nodes_along(case, path)
    if len(nodes) < 3 or not concerns(case, product, path):
        return None
    (_, owner), (key, value) = nodes[-2:]
    if isinstance(value, Setting):
        task = nodes[3][1]
        name = next((name for name, setting in task.settings.items() if setting is value), None)
        if name is None or value.free or not any(value.values) or _shapes_model(task, name):
            return None
        return Parameter(value.values, value.unit, f"{task.name}.{name}")
    scaled = any(isinstance(owner, kind) and key in keys for kind, keys in _SCALED.items())
    scaled |= nodes[-2][0] == "value" and isinstance(
        nodes[-3][1], Solubility | SolventMixture
    )  # by its number
    scaled |= nodes[-2][0] == "orders" and isinstance(nodes[-3][1], RateLaw)
    if scaled and isinstance(value, Quantity) and value:
        return Parameter((float(value),), value.unit, place=(id(owner), key))
    return None


def concerns(case: Case, product: Product, path: str) -> bool:
    """Whether the value at `path` may bear on this product's recipe, and not just on the plant."""
    nodes = nodes_along(case, path)
    if not nodes:
        return True
    if nodes[0][0] != "products":
        return nodes[0][0] in ("components", "thermodynamics")
    if len(nodes) > 1 and nodes[1][1] is not product:
        return False
    if len(nodes) < 3 or not isinstance(nodes[-1][1], Quantity):
        return True
    (_, owner), (key, _) = nodes[-2:]
    return not (
        (owner is product and key == "demand") or (isinstance(owner, BaseTask) and key in PLANT_TERMS)
    )


def _shapes_model(task: Task, name: str) -> bool:
    """Whether the model reads this setting as a number while it is built."""
    if task.model == "python" and task.black_box and name.startswith("parameters."):
        return True  # its differences keep within the stated range
    if task.model == "column" and task.method == "sharp" and name.endswith("pressure"):
        return True  # it puts the components in order
    bounds = (bound for _, limit in find_all(task, Specification) for bound in limit.bounds.values())
    return any(
        isinstance(bound, Formula) and name.removeprefix("parameters.") in bound.names for bound in bounds
    )
