"""One design that holds in every scenario, at the least expected cost."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from batchopt.api import evaluate
from batchopt.case.case import Case
from batchopt.case.design import Design, SavedPlan
from batchopt.case.reading.design_file import design_to_toml
from batchopt.errors import InputError, Problem, suggest
from batchopt.evaluation.scenarios import ScenarioEvaluator
from batchopt.evaluation.verification import Rejected, Verified
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.report.sheets import Sheet, result_sheets, settings_of, sheet
from batchopt.report.summary import layout_name, money
from batchopt.results.result import Result
from batchopt.search.archive import Archive
from batchopt.search.auto import explore
from batchopt.search.finish import finalists
from batchopt.search.method import Search
from batchopt.studies.designs import Variant, today
from batchopt.studies.grid import share_for_today, solve_points
from batchopt.studies.inputs import Inputs, read_value
from batchopt.studies.runner import STOPPED, Answer, Runner
from batchopt.studies.study import Study

STATED = "as stated"
_FINALISTS = 4


@dataclass(frozen=True, repr=False)
class Scenarios(Study):
    """`table` has a row for each scenario. `result` is the design that was found, in the case as stated."""

    name: ClassVar[str] = "scenarios"

    @property
    def design(self) -> Design | None:
        return self.result.design

    @property
    def expected_cost(self) -> float | None:
        return sum(row["weight"] * row["cost"] for row in self.rows) if self.design else None

    @property
    def findings(self) -> list[str]:
        if self.design is None or self.expected_cost is None:
            return ["No design was found that holds in every scenario.", *self.result.reasons]
        total, currency = self.expected_cost, self.result.case.currency
        found = [
            f"{layout_name(self.design)} holds in all {len(self.rows)} scenarios, at an expected cost of "
            f"{money(total, total)} {currency}. It is the best found, with no proof that it is the cheapest."
        ]
        if fails := [row["scenario"] for row in self.rows if row["kept_cost"] is None]:
            return [*found, f"The best design for the case as stated fails in: {', '.join(fails)}."]
        kept = money(sum(row["weight"] * row["kept_cost"] for row in self.rows), total)
        return [*found, f"The best design for the case as stated holds in all, at {kept} {currency}."]

    def _sheets(self) -> list[Sheet]:
        note = (
            "Own best is the cost of the best design for that scenario alone. Kept cost is that of the best "
            "design for the case as stated, where it holds."
        )
        return [sheet(self.result.case, "Scenarios", self.rows, note)]

    def _printed(self) -> list[Sheet]:
        rows = ({key: row[key] for key in row if key != "kept_fails"} for row in self.rows)
        settings = result_sheets(self.result).get("settings")
        return [sheet(self.result.case, "Scenarios", rows), *([settings] if settings else [])]

    def _save_more(self, folder: Path) -> None:
        if self.design:
            text = design_to_toml(self.result.case, self.design)
            (folder / "scenarios-design.toml").write_text(text, "utf-8")


@interruptible()
def optimise_scenarios(
    case: Case,
    scenarios: Mapping[str, Mapping[str, Any]],
    *,
    weights: Mapping[str, float] | None = None,
    seed: int = 0,
    time_limit: float | Deadline | None = None,
    jobs: int = 1,
    dask: Any = None,
    resume: str | Path | None = None,
    progress: Listener | None = None,
) -> Scenarios:
    """Find units and set-points that meet every limit in each scenario, at the least expected cost.

    Args:
        case: from `load`, or built with `Case`. It is itself the scenario "as stated".
        scenarios: for each name, values by path, as in `{"dear": {"rental": "2x"}}`.
        weights: the relative likelihood of each scenario, 1 if not given. With 0 it must still hold.

    The other arguments are those of `sweep`.
    """
    runner = Runner(
        "scenarios", case, seed=seed, time_limit=time_limit,
        jobs=jobs, dask=dask, resume=resume, progress=progress,
    )  # fmt: skip
    changes: dict[str, Any] = {STATED: {}, **_read(case, scenarios)}
    shares = _shares(list(changes), weights or {})
    base = today(runner, share_for_today(len(changes)))
    solved = solve_points(
        runner, base, {(i,): change for i, change in enumerate(changes.values())}, share=0.5
    )
    points = dict(zip(changes, (solved[i,] for i in range(len(changes))), strict=True))
    reasons = [f"{name}: {p['message']}" for name, p in points.items() if p.get("status") == "infeasible"]
    stop, found = runner.deadline.share(0.9), None
    if not reasons:
        with stop.catching_interrupt():
            variants = {name: Variant(runner.options, stop, change) for name, change in changes.items()}
            budget = Deadline(runner.options.time_limit, stop)
            found, reasons = _common_design(variants, shares, points.values(), budget)
        stop.abort_if_empty(found)
    # On the plan that was costed, the result agrees with the row of the case as stated.
    design = found and found.design.carrying(SavedPlan(case.to_dict(), found.scenarios[0].schedule))
    figures: list[dict[str, Any]] = (
        [{"cost": float(p.cost.total), "campaign_time": p.campaign_time} for p in found.scenarios]
        if found
        else [{"cost": None, "campaign_time": None}] * len(points)
    )
    rows = tuple(
        {
            "scenario": name,
            "weight": share,
            **own,
            "own_best": point.get("cost"),
            "own_units": point.get("units"),
        }
        | {key: point.get(key) for key in ("kept_cost", "kept_fails")}
        for (name, point), share, own in zip(points.items(), shares, figures, strict=True)
    )
    nothing = Result(case, "infeasible", "scenarios", reasons=tuple(reasons))
    stopped = [STOPPED] * stop.interrupted
    result = evaluate(case, design, time_limit=runner.deadline.time_limit) if design else nothing
    return Scenarios(result, rows, (*stopped, *runner.journal.notes))


def _common_design(
    variants: Mapping[str, Variant], shares: Sequence[float], points: Iterable[Answer], budget: Deadline
) -> tuple[Verified | None, list[str]]:
    """`auto` on the expected cost, from each scenario's own best designs. Gives reasons if it finds none."""
    evaluator = ScenarioEvaluator({name: variant.evaluator for name, variant in variants.items()}, shares)
    search = Search(evaluator, evaluator.params, Archive(), budget.share(0.8))
    placed = (variants[STATED].place(keys) for point in points for keys in point.get("plans", [])[:3])
    starts = {start[0]: start[1] for start in placed if start and not search.problem.faults(start[0])}
    starts = starts or dict.fromkeys(search.problem.extremes(), search.problem.box.start)
    if not starts:
        return None, ["no choice of units was found that can serve in every scenario"]
    explore(search, search.solve(list(starts.items())))
    try:
        return finalists(search, _FINALISTS, budget)[0].verified, []
    except Rejected as rejection:
        return None, list(rejection.reasons)


def _read(case: Case, scenarios: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    if not scenarios or STATED in scenarios:
        raise InputError.at("scenarios", f"give one or more, other than '{STATED}', which is always included")
    inputs, changes = Inputs(case), {}
    for name, values in scenarios.items():
        try:
            if not isinstance(values, Mapping):
                raise InputError.at("", 'expected values by path, as in {"rental": "2x"}')
            changes[name] = inputs.changes({path: read_value(path, raw) for path, raw in values.items()})
            if _decisions(case.with_values(changes[name])) != _decisions(case):
                raise InputError.at("", "changes what is free, or its range; change that in the case itself")
        except InputError as error:
            raise InputError(
                Problem(f"scenario {name}", str(problem)) for problem in error.problems
            ) from None
    return changes


def _decisions(case: Case) -> list[Any]:
    free = [(key, one.min, one.max, one.steps) for key, one in settings_of(case).items() if one.free]
    return [free, [(product.name, [task.name for task in product.tasks]) for product in case.products]]


def _shares(names: Sequence[str], weights: Mapping[str, float]) -> list[float]:
    for name, weight in weights.items():
        if name not in names:
            raise InputError.at("weights", f"there is no scenario '{name}'; {suggest(name, names)}")
        if not isinstance(weight, int | float) or not 0 <= weight < math.inf:
            raise InputError.at(f"weight of {name}", f"{weight} cannot be used; give a number, zero or more")
    if not (total := sum(weights.get(name, 1) for name in names)):
        raise InputError.at("weights", "all are zero; give at least one scenario some weight")
    return [weights.get(name, 1) / total for name in names]
