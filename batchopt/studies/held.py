"""One design held as it is at each point of a study, and the outputs of any point's design."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.quantities.written import Scale
from batchopt.errors import InputError, SimulationError
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.plant.cost import LINES
from batchopt.process.recipe import Recipe
from batchopt.report.sheets import settings_of
from batchopt.report.summary import layout_name
from batchopt.results.result import Result
from batchopt.schedule.campaign import Unschedulable
from batchopt.studies.designs import DesignKeys, Variant, keys_of
from batchopt.studies.inputs import spelt
from batchopt.studies.quality import Followed, as_written, output_values, with_probes
from batchopt.studies.runner import Answer, Job, Runner, StudyOptions
from batchopt.studies.samples import assess


def design_of(base: Result) -> Design:
    """The design that `evaluate` was given, whether or not it meets its limits."""
    design = base.design or (base.nearest.design if base.nearest else None)
    if design is None:
        raise InputError.at("design", "cannot be run in this case: " + "; ".join(base.reasons))
    return design


def with_settings(case: Case, paths: Collection[str], design: Design | None) -> Case:
    """The case with each free setting among `paths` fixed at the design's value, which "1x" then means."""
    values: dict[str, Any] = {}
    for (product, name), setting in settings_of(case).items():
        if setting.free and (path := f"products.{product}.tasks.{name}") in paths:
            scale = Scale.of_setting(setting)
            chosen = np.atleast_1d(design.products[product].settings[name] if design else setting.max)
            steps = [spelt(scale.written(float(step)), scale.unit) for step in chosen]
            values[path] = steps if len(steps) > 1 else steps[0]
    return case.with_values(values)


def hold_points(
    runner: Runner,
    case: Case,
    design: Design,
    changes: Mapping[Any, Mapping[str, Any]],
    outputs: Sequence[Followed],
) -> dict[Any, Answer]:
    """The design in each variant of `case`. Its status there is "met" or "missed"."""
    runner.options, keys = replace(runner.options, case=case), keys_of(design)
    # The journal knows the case as stated, and not what the design has set in it.
    jobs = [
        Job(hold_point, (own, keys, outputs), (own, keys, outputs, case.to_dict()))
        for own in changes.values()
    ]
    return dict(zip(changes, runner.run("points", jobs), strict=True))


def hold_point(
    options: StudyOptions,
    stop: Deadline,
    changes: Mapping[str, Any],
    keys: DesignKeys,
    outputs: Sequence[Followed],
) -> Answer:
    """A job. A design that breaks a limit still has its outputs, and its cost if it can be run at all."""
    variant = Variant(options, stop, changes)
    if (placed := variant.place(keys)) is None:
        return {"status": "missed", "message": "its units cannot serve here"}
    design = variant.problem.design(*placed)
    point: Answer = {"units": layout_name(design), "outputs": _outputs(variant.case, design, outputs)}
    try:
        verified = variant.held(*placed)
    except Rejected as rejection:
        point |= {"status": "missed", "message": "; ".join(rejection.reasons)}
        with suppress(SimulationError, Unschedulable):
            summaries = [recipe.simulate(recipe.point(design)).summary for recipe in variant.recipes]
            found = assess(variant.case, design, summaries)
            point |= {key: found[key] for key in ("cost", "campaign_time")}
        return point
    point |= {
        "status": "met",
        "cost": float(verified.cost.total),
        "campaign_time": verified.price.campaign_time,
    }
    return point | {line: verified.cost[line] for line in LINES}


def with_outputs(
    runner: Runner,
    changes: Mapping[Any, Mapping[str, Any]],
    points: Mapping[Any, Answer],
    outputs: Sequence[Followed],
) -> dict[Any, Answer]:
    """The points, each with the "outputs" of its own best design."""
    solved = [index for index, point in points.items() if outputs and point.get("plans")]
    jobs = [Job(outputs_at, (changes[index], points[index]["plans"][0], outputs)) for index in solved]
    found = dict(zip(solved, runner.run("outputs", jobs), strict=True))
    return {
        index: point | {"outputs": found.get(index, {}).get("outputs", {})} for index, point in points.items()
    }


def outputs_at(
    options: StudyOptions,
    stop: Deadline,
    changes: Mapping[str, Any],
    keys: DesignKeys,
    outputs: Sequence[Followed],
) -> Answer:
    """A job."""
    variant = Variant(options, stop, changes)
    placed = variant.place(keys)
    return {"outputs": _outputs(variant.case, variant.problem.design(*placed), outputs) if placed else {}}


def _outputs(case: Case, design: Design, outputs: Sequence[Followed]) -> dict[str, float]:
    case, owners = with_probes(case, outputs), {one.product for one in outputs}
    recipes = [Recipe(case, product) for product in case.products if product.name in owners]
    runs = {recipe.product.name: recipe.simulate(recipe.point(design)) for recipe in recipes}
    return as_written(outputs, output_values(case, outputs, runs))


def stated_outputs(case: Case, design: Design | None, outputs: Sequence[Followed]) -> dict[str, float]:
    """Those of the case as stated; none if it has no design, or that cannot be simulated."""
    with suppress(SimulationError):
        return _outputs(case, design, outputs) if design else {}
    return {}
