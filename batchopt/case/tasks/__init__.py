"""The task models that a recipe can use."""

from typing import Annotated

from pydantic import Field

from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.fixed import FixedTask
from batchopt.case.tasks.reactor import ReactorTask

Task = Annotated[FixedTask | ReactorTask | ColumnTask, Field(discriminator="model")]
