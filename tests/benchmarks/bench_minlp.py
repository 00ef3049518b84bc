"""The time to size a plant and to certify an optimum."""

import time
from collections.abc import Iterator

import batchopt
from tests.certify.plants import REACT
from tests.sizing.plants import between, random_plant
from tests.support import ROOT

VARIATIONS = {
    "as stated": {},
    "a horizon that binds": {"horizon": "500 h"},
    "no storage": {"storage.policy": "NIS"},
    "a least conversion": {
        REACT + "specifications": [{"quantity": "conversion", "component": "A", "min": 0.95}]
    },
    "a reactor rated to 350 K": {"units.R-3.max_temperature": "350 K"},
    "free reflux": {"products.B.tasks.distil.reflux": {"min": 2, "max": 8}},
    "a liquid that swells, then shrinks": {"components.B.molar_volume": "0.3 L/mol"},
    "second-order kinetics": {
        REACT + "reactions.1.orders": {"A": 2},
        REACT + "reactions.1.k0": "3e7 L/mol/h",
    },
}


def _timed(call, case, **options):
    started = time.process_time()
    result = call(case, **options)
    return result, f"{time.process_time() - started:.1f} s, {result.status}"


def run() -> Iterator[tuple[str, str, str]]:
    standard = [f"{litres} L" for litres in (630, 1000, 1600, 2500, 4000)]
    for label, volume in (("any volumes", between(300, 4000)), ("standard sizes", standard)):
        for seed in (0, 1):
            _, measured = _timed(batchopt.size, random_plant(seed, 8, 12, volume, 5))
            yield f"size 8 products on 12 stages, {label}, seed {seed}", measured, "under 10 s, optimal"
    file = ROOT.parent / "shared/cases/series-441.toml"
    if not file.exists():
        return
    case = batchopt.load(file)
    result, measured = _timed(batchopt.optimise, case, method="oa")
    yield "series-441 by --method oa", f"{measured}, {result.cost.total:,.0f} USD", "638,690 USD"
    for label, values in VARIATIONS.items():
        result, measured = _timed(batchopt.optimise, case.with_values(values), certify=True)
        gap = 1 - result.lower_bound / result.cost.total
        yield f"certify series-441, {label}", f"{measured}, gap {100 * gap:.3f} %", "0.1 % in under 30 s"


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ", flush=True)
