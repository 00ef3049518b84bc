"""The values of a task's settings and formulas, and the moles that its charges add."""

from collections.abc import Collection, Mapping
from typing import Any

import casadi as ca

from batchopt.case.components import Component
from batchopt.case.limiting import limiting_charge, relative_units
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import BaseTask
from batchopt.case.tasks.charge import RELATIVE, Charge, Ratio, TopUp, material_of, quantity_in
from batchopt.process.chemistry import Chemistry
from batchopt.process.summary import Scalar, Vector
from batchopt.process.task_run import Context, Settings, Stream, formula_values


def stream_values(
    label: str,
    moles: Vector,
    excess: Scalar,
    wanted: Collection[str],
    chemistry: Chemistry,
    crystals: Vector = 0.0,
) -> dict[str, Scalar]:
    """What formulas read of a stream: its volume, and its other measures if they are `wanted`."""
    values = {f"{label}_volume": chemistry.volume(moles) + excess}
    if f"{label}_liquid_volume" in wanted:
        values[f"{label}_liquid_volume"] = chemistry.liquid_volume(moles - crystals) + excess
    if f"{label}_mass" in wanted:
        values[f"{label}_mass"] = ca.dot(chemistry.per_mole("kg"), moles)
    for i, name in enumerate(chemistry.names):
        if f"{label}.{name}" in wanted:
            values[f"{label}.{name}"] = moles[i]
    return values


def relative_sizes(
    product: Product, components: Mapping[str, Component], values: Mapping[str, Any]
) -> dict[str, Scalar]:
    """The mol in one `eq` and the L in one `vol`, if the recipe uses them, at `values` by "TASK.SETTING"."""
    if not (units := relative_units(product)):
        return {}
    reagent, additions = limiting_charge(product, components)
    paths = {id(setting): path for path, setting in product.settings.items()}
    moles = sum(values[paths[id(setting)]] * each for setting, each in additions)
    return {unit: moles * components[reagent].per_mole(RELATIVE[unit][1]) for unit in units}


class Terms:
    """The values of the settings and formulas of one task. `names` is what its formulas read."""

    def __init__(self, task: BaseTask, inlet: Stream, settings: Settings, context: Context) -> None:
        self._chemistry, self._functions = (chemistry := context.chemistry), context.functions
        self._values = {id(setting): settings[path] for path, setting in task.settings.items()}
        self._task = task
        self._topping: dict[int, Stream] = {}  # by the `id` of a top-up, what it is added to
        self.names = formula_values(settings) | {"inlet_temperature": inlet.temperature}
        self.names |= stream_values(
            "inlet", inlet.moles, inlet.excess, task.formula_names, chemistry, inlet.crystals
        )

    def __call__(self, term: Any) -> Any:
        """A scalar, or a list of them for a profile."""
        if isinstance(term, Formula):
            return term(self.names, self._functions)
        return self._values[id(term)]

    def steps(self, term: Any) -> list[Scalar]:
        value = self(term)
        return value if isinstance(value, list) else [value]

    def typical(self, formula: Formula) -> float:
        """A formula of the settings alone, in the middle of their ranges."""
        settings = self._task.settings
        return float(formula(formula_values({key: (s.min + s.max) / 2 for key, s in settings.items()})))

    def amount(self, amount: Any, reference: Stream) -> Scalar:
        """In its own measure. A ratio is in proportion to `reference`."""
        amount = quantity_in(amount)
        if not isinstance(amount, Ratio):
            unit = getattr(amount, "unit", "")
            return self(amount) * self._chemistry.relative[unit] if unit in RELATIVE else self(amount)
        chemistry, below = self._chemistry, amount.units[1]
        whole = ca.dot(
            chemistry.select(amount.per or chemistry.names) * chemistry.per_mole(below), reference.moles
        )
        return self(amount.ratio) * (whole + reference.excess if below == "L" and not amount.per else whole)

    def moles(self, charge: Mapping[str, Any], reference: Stream) -> Vector:
        components = self._chemistry.components
        moles = ca.DM.zeros(len(components))
        for name, amount in charge.items():
            material = self._chemistry.vector(material_of(name, amount, components))
            count = self.amount(amount, reference)
            if isinstance(amount, TopUp):
                own, held = self._chemistry.select([name]), self._topping.get(id(amount), reference)
                count = ca.fmax(count - ca.dot(own, held.moles) / ca.dot(own, material), 0)
            moles = moles + material * count
        return moles

    def supply(self, charge: Charge, held: Stream) -> Stream:
        """What ratios are in proportion to: `held`, and all that `charge` states outright."""
        outright = {name: item for name, item in charge.items() if not isinstance(quantity_in(item), Ratio)}
        top_ups = {name: outright.pop(name) for name, item in charge.items() if isinstance(item, TopUp)}
        moles = held.moles + self.moles(outright, held)
        for (
            name,
            item,
        ) in top_ups.items():  # each counts what the others bring, such as the solvent of a solution
            self._topping[id(item)] = topped = Stream(moles, held.temperature, held.excess)
            moles = moles + self.moles({name: item}, topped)
        return Stream(moles, held.temperature, held.excess)
