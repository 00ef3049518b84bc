"""One design run through many variants of its case.

The recipes take the uncertain constants as parameters, and are rebuilt only for one that cannot be a symbol.
Integrating them still takes most of a sample's time. So some samples are simulated, the outermost among
them, and a polynomial through their recipe summaries stands in for the rest, if it passes a test on further
simulations. The plant formulas, which hold the kinks, are always worked out in full.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, filterfalse, takewhile
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.planning import hours_into
from batchopt.errors import InputError, SimulationError
from batchopt.evaluation.costings import COSTINGS
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import TOLERANCE, Line
from batchopt.process.outputs import is_probe
from batchopt.process.recipe import Recipe
from batchopt.process.summary import RecipeSummary, makes_product, map_scalars, scalars_of
from batchopt.schedule.campaign import Unschedulable
from batchopt.studies.designs import recipes_of
from batchopt.studies.quality import Followed, output_values, with_probes
from batchopt.studies.runner import OUT_OF_TIME, Answer, Job, Runner, StudyOptions

Changes = Mapping[str, Any]
# The largest error, relative to cost, time or a limit's scale, with which a polynomial is used.
ACCURACY = 1e-3
_RECIPE_ONLY = re.compile(r"^components\.|\.reactions\.")
_FIRST_FIT, _TESTS, _CHUNK = 48, 16, 16


def run_samples(
    options: StudyOptions,
    stop: Deadline,
    design: Design,
    outputs: Sequence[Followed],
    samples: Sequence[tuple[Changes, Any]],
) -> Answer:
    """A job. A sample with no estimated scalars is simulated, and its answer has the true ones.

    They are those of the summaries, and then the `outputs`.
    """
    answers: list[Answer] = []
    base = with_probes(options.case, outputs)
    stated = [Recipe(base, product) for product in base.products] if outputs else recipes_of(options, base)
    nominal = _simulate(stated, design, outputs)[0] if any(s is not None for _, s in samples) else ()
    paths = dict.fromkeys(path for changes, scalars in samples if scalars is None for path in changes)
    recipes = [own if (own := Recipe(base, r.product, paths)).parameters else r for r in stated]
    for changes, scalars in samples:
        if stop.expired and stop.interrupted:  # the poll also raises an abort
            break
        try:
            case = with_probes(options.case.with_values(changes), outputs) if changes else base
            if [p.name for p in case.products] != [p.name for p in base.products]:
                raise SimulationError("the stock then calls for other products than the design makes")
            if scalars is None:
                summaries, values = _simulate(
                    [one.variant(case, changes) for one in recipes], design, outputs
                )
                found = {"scalars": scalars_of(summaries) + values, "outputs": values}
            else:
                summaries = _filled(nominal, scalars)
                found = {"outputs": scalars[len(scalars) - len(outputs) :].tolist()}
            answers.append(found | assess(case, design, summaries))
        except InputError as error:
            answers.append({"status": "impossible", "message": " ".join(str(error).split())})
        except (SimulationError, Unschedulable) as error:
            answers.append({"status": "failed", "message": str(error)})
    return {"samples": answers}


def _simulate(
    recipes: Sequence[Recipe], design: Design, outputs: Sequence[Followed]
) -> tuple[tuple[RecipeSummary, ...], list[float]]:
    runs = {recipe.product.name: recipe.simulate(recipe.point(design)) for recipe in recipes}
    return tuple(run.summary for run in runs.values()), output_values(recipes[0].case, outputs, runs)


def _filled(template: tuple[RecipeSummary, ...], scalars: np.ndarray) -> tuple[RecipeSummary, ...]:
    remaining = iter(scalars.tolist())
    return map_scalars(lambda _: next(remaining), template)


def assess(case: Case, design: Design, summaries: Sequence[RecipeSummary]) -> Answer:
    """Cost and time whether or not the limits hold, and the scaled margin to each limit."""
    if not makes_product(*summaries):
        raise SimulationError("the recipe makes no product")
    lines = [Line(case, *parts) for parts in zip(case.products, summaries, design.layout, strict=True)]
    if not all(line.sound for line in lines):
        raise SimulationError("a formula gives a negative or undefined time, size or cost")
    margins, guards = dict[str, float](), list[str]()
    for line in lines:
        owner = f"{line.product.name}, " if len(lines) > 1 else ""
        for limit in filterfalse(is_probe, line.specifications + line.unit_limits):
            name = f"{owner}{limit.label} ({'max' if limit.upper else 'min'})"
            margins[name] = min(*limit.slacks(), margins.get(name, math.inf))
            guards += [name] * limit.guard
    steady, price = COSTINGS["steady"].price(case, lines), COSTINGS[case.costing].price(case, lines)
    cost, time = price.cost, price.campaign_time
    for product in case.products:
        if price.schedule and product.due is not None:
            due = max(hours_into(case, product.due, math.inf), 1e-9)
            margins[f"due date of {product.name}"] = 1 - price.schedule.campaigns[product.name][1] / due
    if case.horizon:
        margins["horizon"] = 1 - time / case.horizon
    status = "met" if all(margin >= -TOLERANCE for margin in margins.values()) else "missed"
    money = {"cost": cost.total, "rent": cost.rental + cost.storage}
    return {
        "status": status,
        **money,
        "campaign_time": time,
        "margins": margins,
        "quiet": [name for name in guards if margins[name] >= -TOLERANCE],  # the models' own, where met
        "steady": (steady.cost.total, steady.campaign_time),
    }


class Sampler:
    """The samples of one design, simulated or interpolated.

    `draws` has a row for each of `changes`, and a column for each input that may alter a recipe.
    """

    def __init__(
        self,
        runner: Runner,
        design: Design,
        changes: Sequence[Changes],
        draws: np.ndarray,
        outputs: Sequence[Followed] = (),
    ) -> None:
        self._runner, self._design, self._changes, self._outputs = runner, design, changes, outputs
        self._points = (draws - draws.mean(axis=0)) / draws.std(axis=0)
        self._simulated: dict[int, Answer] = {}
        self._doubtful = False  # whether some draws make no valid case
        self.error: float | None = None  # the worst on the test, if a polynomial was used

    def run(self, exact: bool) -> list[Answer]:
        """An answer for each sample, with "scalars" if it was simulated.

        If time runs out, only for the first ones: those simulated out of turn are extreme, and no fair draw.
        """
        return list(takewhile(_answered, self._answers(exact)))

    def _answers(self, exact: bool) -> list[Answer]:
        everyone = range(len(self._changes))
        ends = [*self._points.argmin(axis=0).tolist(), *self._points.argmax(axis=0).tolist()]
        outermost = ends + np.argsort(-np.linalg.norm(self._points, axis=1), kind="stable").tolist()
        order = list(dict.fromkeys(i for pair in zip(everyone, outermost, strict=False) for i in pair))
        size = min(_TESTS * max(self._points.shape[1], 1), _FIRST_FIT)
        while not exact and 2 * (size + _TESTS) <= len(order):
            chosen = order[: size + _TESTS]
            self._simulate(chosen)
            # Pairs of an ordinary and an outer sample are held out, evenly along the order.
            step = len(chosen) // (_TESTS // 2)
            tests = [i for k in range(step - 2, len(chosen) - 1, step) for i in chosen[k : k + 2]]
            if not all("scalars" in self._simulated[i] for i in chosen if self._possible(i)):
                break  # a polynomial cannot tell where the model fails
            self._doubtful = not all(map(self._possible, chosen))
            scalars = self._fit([i for i in chosen if i not in tests and self._possible(i)])
            tests = [i for i in tests if self._possible(i)]
            if scalars is None or not tests:
                break
            error = max(
                _error(found, self._simulated[i]) for i, found in self._run(tests, scalars, size).items()
            )
            if error <= ACCURACY:
                self.error = error
                return self._finish(scalars, size, error)
            size *= 2
        self._simulate(everyone)
        return [self._simulated[i] for i in everyone]

    def _possible(self, i: int) -> bool:
        return bool(self._simulated[i]["status"] != "impossible")

    def _finish(self, scalars: np.ndarray, size: int, error: float) -> list[Answer]:
        """Estimate the other samples, and simulate any that is too close to a limit to call."""
        everyone = range(len(self._changes))
        estimated = self._run([i for i in everyone if i not in self._simulated], scalars, size)
        self._simulate(
            [
                i
                for i, answer in estimated.items()
                if answer["status"] == "failed"
                or any(abs(margin + TOLERANCE) < 5 * error for margin in answer.get("margins", {}).values())
            ]
        )
        known = self._simulated | estimated | {i: a for i, a in self._simulated.items() if _answered(a)}
        return [known[i] for i in everyone]

    def _simulate(self, chosen: Sequence[int]) -> None:
        self._simulated |= self._run([i for i in chosen if i not in self._simulated], None, 0)

    def _run(self, chosen: Sequence[int], scalars: np.ndarray | None, size: int) -> dict[int, Answer]:
        length = _CHUNK if scalars is None else 8 * _CHUNK
        chunks = [chosen[first : first + length] for first in range(0, len(chosen), length)]
        jobs = []
        for place, chunk in enumerate(chunks):
            samples = [
                (self._changes[i], None) if scalars is None else (self._rest(i), scalars[i]) for i in chunk
            ]
            key = (
                self._design,
                self._outputs,
                [self._changes[i] for i in chunk],
                size,
                size and len(self._changes),
            )
            jobs.append(
                Job(run_samples, (self._design, self._outputs, samples), key, bool(place or self._simulated))
            )
        found: dict[int, Answer] = {}
        phase = "simulating samples" if scalars is None else "costing samples"
        for chunk, answer in zip(chunks, self._runner.run(phase, jobs), strict=True):
            lost = [{"status": "failed", "message": answer.get("failed")}] * len(chunk)
            found |= dict(zip(chunk, answer.get("samples", lost), strict=True))
        return found

    def _rest(self, i: int) -> Changes:
        """A sample's changes, less those that its estimated summary holds, unless they need validating."""
        if self._doubtful:
            return self._changes[i]
        return {path: value for path, value in self._changes[i].items() if not _RECIPE_ONLY.search(path)}

    def _fit(self, chosen: list[int]) -> np.ndarray | None:
        """Every sample's scalars by least squares, in logarithms for those that keep their sign."""
        if len(chosen) < _TESTS or len({len(self._simulated[i]["scalars"]) for i in chosen}) > 1:
            return None
        values = np.array([self._simulated[i]["scalars"] for i in chosen], dtype=float)
        if not np.isfinite(values).all() or values.shape[1] * len(self._changes) > 3e7:
            return None
        inputs = self._points.shape[1]
        degree = max(d for d in range(7) if math.comb(inputs + d, d) <= len(chosen) / 1.3)
        powers = (p for d in range(degree + 1) for p in combinations_with_replacement(range(inputs), d))
        terms = np.column_stack([self._points[:, list(power)].prod(axis=1) for power in powers])
        signs = np.sign(values[0]) * (np.sign(values) == np.sign(values[0])).all(axis=0)
        targets = np.log(np.abs(values), out=values.copy(), where=signs != 0)
        fitted = terms @ np.linalg.lstsq(terms[chosen], targets, rcond=None)[0]
        fitted = np.where(signs != 0, signs * np.exp(np.clip(fitted, -700, 700)), fitted)
        return np.where((values == values[0]).all(axis=0), values[0], fitted)


def _answered(answer: Answer) -> bool:
    return answer.get("message") != OUT_OF_TIME


def _error(estimated: Answer, simulated: Answer) -> float:
    """Steady costs are compared, because whole batches turn the least error into a jump now and then."""
    if "steady" not in estimated:
        return math.inf
    pairs = zip(*([*one["steady"], *one["outputs"]] for one in (estimated, simulated)), strict=True)
    errors = [abs(a - b) / (abs(b) or 1.0) for a, b in pairs]
    for name, margin in simulated["margins"].items():
        if name != "horizon" and not name.startswith("due date of "):
            errors.append(abs(estimated["margins"].get(name, math.inf) - margin) / max(1.0, 10 * abs(margin)))
    return float(max(errors))
