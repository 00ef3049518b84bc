"""The units of measure in which a recipe's values are shown to those who run it."""

from batchopt.case.fields import Setting
from batchopt.case.product import Product
from batchopt.case.quantities.written import Scale
from batchopt.case.tasks.base import find_all

_SCALES = {
    "K": Scale("°C", 1.0, 273.15),
    "Pa": Scale("bar", 1e5),
    "kJ/h": Scale("kW", 3600.0),
    "kJ/h/L": Scale("W/L", 3.6),
    "%": Scale("%", 0.01),
}


def recipe_scales(product: Product) -> dict[str, Scale]:
    """By the unit of results. Temperatures and pressures are shown as the recipe first writes one."""
    written: dict[str, Scale] = {}
    for _, setting in find_all(product.tasks, Setting):
        if setting.unit in ("K", "Pa") and not setting.difference:
            scale = Scale.of_setting(setting)
            if setting.unit == "K" or not scale.offset:  # a gauge's zero would spoil a pressure drop
                written.setdefault(setting.unit, scale)
    return _SCALES | written


def symbol(scale: Scale) -> str:
    return scale.unit.replace("degC", "°C").replace("degF", "°F")
