"""The registry of task models, by the `model` that a task states."""

from batchopt.process.column.run import run_column
from batchopt.process.reactor.run import run_reactor
from batchopt.process.steps.fixed import run_fixed
from batchopt.process.steps.plain import run_conversion, run_mix, run_split
from batchopt.process.steps.user_model import run_python
from batchopt.process.task_run import TaskModel
from batchopt.process.workup.crystallise import run_crystallise
from batchopt.process.workup.dry import run_dry
from batchopt.process.workup.extract import run_extract
from batchopt.process.workup.filter import run_filter

MODELS: dict[str, TaskModel] = {
    "fixed": run_fixed,
    "reactor": run_reactor,
    "column": run_column,
    **dict.fromkeys(("charge", "mix", "heat", "cool"), run_mix),
    "conversion": run_conversion,
    "split": run_split,
    **dict.fromkeys(("extract", "wash"), run_extract),
    "crystallise": run_crystallise,
    "filter": run_filter,
    "dry": run_dry,
    "python": run_python,
}
