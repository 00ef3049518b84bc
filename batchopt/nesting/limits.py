"""The table of limits: which bind, and what easing each would save."""

from collections.abc import Iterator

import numpy as np

from batchopt.case.numerals import split_numeral
from batchopt.case.quantity import Quantity, conversion
from batchopt.nesting.conditions import present_counts, time_limit
from batchopt.nesting.confirm import Confirmed
from batchopt.nesting.judge import Judge
from batchopt.outcome import Row
from batchopt.performance.marginals import ACTIVE, Marginals, marginals
from batchopt.performance.problem import Performance


def marginals_at(judge: Judge, best: Confirmed, x: np.ndarray) -> Marginals | None:
    """Under scheduled costing they hold while the numbers of batches stay as they are."""
    layout, performance = best.design.layout, judge.performance
    if not x.size:
        return None
    if not judge.scheduled:
        return marginals(performance.program(layout, x, judge.horizon, defects=judge.defects))
    if len(layout) > 1 or len(layout[0]) > 1:  # the estimate of the schedule is exact only for one stage
        return None
    candidate = judge.assess(layout, x)
    counts = present_counts(judge, candidate)
    return marginals(
        performance.program(layout, x, time_limit(judge, candidate, counts), counts, judge.defects)
    )


def limit_rows(performance: Performance, best: Confirmed, prices: Marginals | None) -> Iterator[Row]:
    """`marginal` is the money saved for each `marginal_per` of easing; None where that is not known."""
    case = performance.case
    if case.horizon:
        hours = (
            best.schedule.makespan if best.schedule and case.costing == "scheduled" else best.campaign_time
        )
        binding = hours > case.horizon * (1 - ACTIVE)
        yield _row("", "horizon", True, case.horizon, hours, binding, prices.hour if prices else None)
    for i, line in enumerate(best.lines):
        product = line.product.name
        for k, limit in enumerate(line.specifications + line.unit_limits):
            worst = max(limit.values) if limit.upper else min(limit.values)
            price = prices.limits[i][k] / limit.scale if prices else None
            bound = Quantity(limit.bound, limit.unit)
            # A count, such as a column's stages, is met or not: no setting presses against it.
            count = not limit.unit and limit.bound > 1 and float(worst).is_integer()
            binding = min(limit.slacks()) < ACTIVE and not count
            if binding or not limit.guard:
                yield _row(product, limit.label, limit.upper, bound, worst, binding, price)
        start = performance.spans[i].start
        for name, setting in performance.recipes[i].decisions.items():
            values = np.atleast_1d(best.design.products[product].settings[name])
            steps, start = slice(start, start + len(values)), start + len(values)
            for upper, bound, worst in (
                (False, setting.min, values.min()),
                (True, setting.max, values.max()),
            ):
                if abs(worst - bound) <= 1e-6 * min(setting.max - setting.min, abs(bound) or np.inf):
                    price = (prices.upper if upper else prices.lower)[steps].sum() if prices else None
                    yield _row(product, f"{name}: its range", upper, bound, worst, True, price)


def _row(
    product: str, label: str, upper: bool, bound: Quantity, value: float, binding: bool, price: float | None
) -> Row:
    per, size = _stated_unit(bound)
    return {
        "product": product,
        "limit": label,
        "sense": "at most" if upper else "at least",
        "bound": float(bound),
        "value": float(value),
        "unit": bound.unit,
        "binding": bool(binding),
        "marginal": 0.0 if not binding else None if price is None else float(price * size),
        "marginal_per": per,
    }


def _stated_unit(quantity: Quantity) -> tuple[str, float]:
    """The unit in which the user wrote a quantity, and one step of it in the working unit."""
    numeral = split_numeral(quantity.text)
    if not numeral or numeral.unit == quantity.unit:
        return quantity.unit, 1.0
    return numeral.unit, float(conversion(numeral.unit, (quantity.unit,), True)[0])
