"""The table of limits: which bind, and what easing each would save."""

from collections.abc import Iterator

import numpy as np

from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.verification import Verified
from batchopt.performance.marginals import ACTIVE, Marginals
from batchopt.performance.program import SmoothProgram
from batchopt.report.tables import Row

# A design is on a knife edge if a nudge of this share in a setting moves the cost by the larger share.
_NUDGE, _KNIFE_EDGE = 1e-3, 0.02


def knife_edge(problem: DesignProblem, program: SmoothProgram) -> Iterator[str]:
    """A warning if no operator could hold the settings closely enough, as beside a thermal runaway."""
    box, x = program.box, program.settings(program.start)
    with np.errstate(all="ignore"):
        gradient = np.nan_to_num(program.jacobian(program.start)[0, : box.size], posinf=0.0, neginf=0.0)
    nudges = _NUDGE * np.minimum(box.upper - box.lower, abs(x)) / box.stretch(x)
    moves = (
        abs(gradient) * nudges * np.hypot(program.cost, program.scale) / max(abs(program.cost), program.scale)
    )
    if moves.max() > _KNIFE_EDGE:
        names = [
            name for r in problem.recipes for name, s in r.decisions.items() for _ in range(s.steps or 1)
        ]
        yield (
            f"This design is on a knife edge: a change of one part in a thousand in {names[moves.argmax()]} "
            f"moves the cost by about {100 * moves.max():.0f} %. Try it with `uncertainty`; if a reactor is "
            "run by its duty or jacket, state its temperature instead."
        )


def limit_rows(problem: DesignProblem, best: Verified, prices: Marginals | None) -> Iterator[Row]:
    """`marginal` is the money saved for each `marginal_per` of easing; None where that is not known."""
    case = problem.case
    if case.horizon:
        hours = best.price.campaign_time
        # Whole batches can leave time to spare, though the horizon has set the conditions.
        binding = hours > case.horizon * (1 - ACTIVE) or bool(prices and prices.hour > 0)
        yield _row("", "horizon", True, case.horizon, hours, binding, prices.hour if prices else None)
    for i, line in enumerate(best.lines):
        product = line.product.name
        smallest = dict(line.largest_amounts) if best.price.schedule else {}
        for row in best.price.schedule.operations if best.price.schedule else ():
            if row.product == product and (key := (row.task, row.unit)) in smallest:
                smallest[key] = min(row.amount, smallest[key])
        for k, limit in enumerate(line.specifications + line.unit_limits_at(smallest)):
            worst = max(limit.values) if limit.upper else min(limit.values)
            price = prices.limits[i][k] / limit.scale if prices else None
            stated = limit.stated or f"{float(limit.bound):.6g} {limit.unit}".strip()
            bound = Quantity(limit.bound, limit.unit, stated)
            # A count, such as a column's stages, is met or not: no setting presses against it.
            count = not limit.unit and limit.bound > 1 and float(worst).is_integer()
            binding = min(limit.slacks()) < ACTIVE and not count
            if binding or not limit.guard:
                yield _row(product, limit.label, limit.upper, bound, worst, binding, price)
        start = problem.spans[i].start + (problem.recipes[i].offset or 0)
        for name, setting in problem.recipes[i].decisions.items():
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
    written = Scale.of(bound, difference=True)
    return {
        "product": product,
        "limit": label,
        "sense": "at most" if upper else "at least",
        "stated": bound.text,
        "bound": float(bound),
        "value": float(value),
        "unit": bound.unit,
        "binding": bool(binding),
        "marginal": 0.0 if not binding else None if price is None else float(price * written.size),
        "marginal_per": written.unit,
    }
