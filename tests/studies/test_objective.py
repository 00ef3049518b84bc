"""Studies compare costs, so they refuse the objective "makespan"."""

import pytest

import batchopt
from tests.results.plants import slow_or_dear


@pytest.mark.parametrize(
    ("study", "objective", "arguments"),
    [
        (batchopt.sweep, "makespan", {"rental": [1, 2]}),
        (batchopt.tornado, "makespan", None),
        (batchopt.uncertainty, "makespan", {"rental": "uniform(0.5, 2)"}),
        (batchopt.optimise_scenarios, "makespan", {"dear": {"rental": "2x"}}),
        (batchopt.round_settings, "makespan", None),
        (batchopt.sweep, "cost", {"objective": ["cost", "Makespan"]}),
        (batchopt.optimise_scenarios, "cost", {"rush": {"objective": "makespan"}}),
    ],
)
def test_the_makespan_is_refused_with_the_fix(study, objective, arguments):
    with pytest.raises(batchopt.InputError, match=r'objective: .*set objective = "cost"'):
        study(slow_or_dear(objective=objective), arguments)
