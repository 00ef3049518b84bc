"""A task whose model is the user's own Python function."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from batchopt.case.fields import Flag
from batchopt.case.record import Reading
from batchopt.case.tasks.steps import PlainStep


class Source:
    """Where a model is. Reading a case runs nothing: the process layer loads `target`, if `allowed`."""

    def __init__(self, target: Any, allowed: bool) -> None:
        self.target, self.allowed = target, allowed


def _read_source(raw: Any, info: ValidationInfo) -> Source:
    if callable(raw):  # whoever hands over a function is running Python already
        return Source(raw, True)
    reading: Reading = info.context or Reading()
    file, _, name = raw.strip().rpartition(":") if isinstance(raw, str) else ("", "", "")
    if reading.inert_python and file:
        return Source(raw, False)
    if not file or not re.fullmatch(r"[^\W\d][\w.<>]*", name):
        raise ValueError('expected a file and a function in it, as in "my_model.py:crystallise"')
    if not reading.allow_python:
        raise ValueError(
            "this would run Python code; if you trust the file, pass --allow-python, or allow_python=True"
        )
    if file.endswith(".py") and not Path(file).is_file():
        raise ValueError(f"there is no file '{file}'; give its path from the folder of the case file")
    return Source(raw.strip(), True)


class PythonTask(PlainStep):
    """A step that a function of your own models. It reads the task's `parameters`."""

    model: Literal["python"]
    source: Annotated[Source, PlainValidator(_read_source, json_schema_input_type=str)] = Field(
        description='The function, as "file.py:name" or "package.module:name". It needs `--allow-python`.'
    )
    black_box: Flag = Field(
        False, description="Whether it takes plain numbers. Its derivatives are then finite differences."
    )
