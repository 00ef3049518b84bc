"""The task models that a recipe can use."""

from typing import Annotated

from pydantic import Field

from batchopt.case.tasks.fixed import FixedTask

Task = Annotated[FixedTask, Field(discriminator="model")]
