"""The task models that a recipe can use."""

from typing import Annotated

from pydantic import Field

from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.fixed import FixedTask
from batchopt.case.tasks.python import PythonTask
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.steps import ConversionTask, MixTask, SplitTask

Task = Annotated[
    FixedTask | ReactorTask | ColumnTask | MixTask | ConversionTask | SplitTask | PythonTask,
    Field(discriminator="model"),
]
