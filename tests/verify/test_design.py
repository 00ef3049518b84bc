"""A design that fails its re-simulation or its re-added cost is never returned."""

from dataclasses import replace

import casadi as ca
import pytest

import batchopt
from batchopt.api import solve
from batchopt.evaluation.params import SearchParams
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.numerics.tape import Tape, TapedFunction
from batchopt.plant.cost import LINES, Cost
from batchopt.plant.line import Line
from batchopt.process.recipe import Recipe
from tests.support import study

REACT = "products.B.tasks.react"
DESIGN = {"products": {"B": {"settings": {"react.time": "40 h", "react.temperature": "363 K"}}}}


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
@pytest.mark.parametrize("name", LINES)
def test_a_mistake_in_any_cost_line_is_caught(monkeypatch, name, costing):
    case = study("example-3", {"costing": costing})
    assert batchopt.evaluate(case, DESIGN).status == "feasible"
    honest = Line.recipe_cost.func
    monkeypatch.setattr(Line, "recipe_cost", property(lambda line: honest(line) + Cost(**{name: -5.0})))
    result = batchopt.evaluate(case, DESIGN)
    assert (result.status, result.cost) == ("infeasible", None)
    assert f"the {name} cost" in result.reasons[0]


def test_a_fast_model_that_flatters_cannot_break_a_specification(monkeypatch):
    honest = Recipe.compiled

    def flattering(recipe, level):
        """The fast model is told that the batch ran 10 % longer."""
        compiled, x, tape = honest(recipe, level), ca.SX.sym("x"), Tape()
        block = NumericBlock(lambda x: compiled.function(x).values, lambda x: compiled.function(x).jacobian)
        outputs = tape.call(block, 1.1 * x, compiled.function.size_out)
        return replace(compiled, function=TapedFunction(x, outputs, tape))

    monkeypatch.setattr(Recipe, "compiled", flattering)
    specification = {"quantity": "conversion", "component": "A", "min": 0.85}
    case = study("example-1", {f"{REACT}.specifications": [specification]})
    result = solve(case, "auto", SearchParams(finest_level=1), Deadline())
    # 85 % takes ln(1 / 0.15) / 0.1 h.
    assert 18.9711 < result.design.products["B"].settings["react.time"] < 19
