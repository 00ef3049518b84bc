"""Published problems that both the tests and the benchmarks solve."""

import batchopt
from tests.process.column.stills import still, volatile
from tests.support import settings_of

DISTIL = "products.B.tasks.distil"


def shortcut(second_light_key):
    return {
        f"{DISTIL}.method": "shortcut",
        f"{DISTIL}.cuts.forerun.keys": ["A", "C"],
        f"{DISTIL}.cuts.product.keys": [second_light_key, "C"],
    }


def distillate_case(steps):
    """With a price on the charge alone, the cheapest design collects most."""
    components = {name: data | {"price": "1 USD/mol"} for name, data in volatile(L=2.9, H=1).items()}
    purity = {"quantity": "mole_fraction", "component": "L", "min": 0.95}
    cut = {"to": "next", "boiled": 1.38, "specifications": [purity]}
    reflux = {"min": 0, "max": 50, "steps": steps}
    return still(components, {"L": 50, "H": 50}, cut, stages=4, reflux=reflux, residue="waste")


def most_distillate(steps):
    result = batchopt.optimise(distillate_case(steps))
    return 100 * 100 / result.cost.total, settings_of(result)["distil.reflux"]
