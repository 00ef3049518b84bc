"""The task models that a recipe can use."""

from typing import Annotated

from pydantic import Field

from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.crystallise import CrystalliseTask
from batchopt.case.tasks.fixed import FixedTask
from batchopt.case.tasks.python import PythonTask
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.steps import ConversionTask, MixTask, SplitTask
from batchopt.case.tasks.workup import DryTask, ExtractTask, FilterTask

Task = Annotated[
    FixedTask
    | ReactorTask
    | ColumnTask
    | MixTask
    | ConversionTask
    | SplitTask
    | ExtractTask
    | CrystalliseTask
    | FilterTask
    | DryTask
    | PythonTask,
    Field(discriminator="model"),
]
