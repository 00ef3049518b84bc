"""Helpers that tests share."""

from dataclasses import replace
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
STUDIES = ROOT / "case_studies"


def shared(name):
    """A file of the outside data in `../shared`; the test skips where that is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, outside data that is not part of the project")
    return path


def study(name, values=None):
    """A shipped case study, with `values` replaced by path."""
    import batchopt

    case = batchopt.load(STUDIES / name / "case.toml")
    return case.with_values(values) if values else case


def units_of(design):
    """Each stage's unit names, over all products."""
    return [sorted(stage.units) for product in design.products.values() for stage in product.stages]


def settings_of(result):
    """The free settings of a result's only product."""
    (product,) = result.design.products.values()
    return product.settings


def schedule_with(monkeypatch, scheduler):
    """Make `optimise` and `evaluate` schedule with these SchedulerParams."""
    from batchopt.search.options import read_options

    monkeypatch.setattr(
        "batchopt.api.read_options", lambda **keys: replace(read_options(**keys), scheduler=scheduler)
    )


def searching(case, seconds=None, params=None):
    """An empty search of a case, for tests that run one part of a method."""
    from batchopt.evaluation.costings import evaluator_of
    from batchopt.evaluation.problem import DesignProblem
    from batchopt.numerics.deadline import Deadline
    from batchopt.search.archive import Archive
    from batchopt.search.method import Search

    evaluator = evaluator_of(DesignProblem.of(case), params)
    return Search(evaluator, evaluator.params, Archive(), Deadline(seconds))
