"""What to fit to a laboratory's data, and what a fit leaves in its case."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from batchopt.case import limits
from batchopt.case.fields import Count, Measure, Name, ProductName
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.reading.tables.source import TableSource
from batchopt.case.record import Record, faults


def _as_list(raw: Any) -> Any:
    return raw if isinstance(raw, list | tuple) else [raw]


def _as_sources(raw: Any) -> Any:
    return [{"file": item} if isinstance(item, str) else item for item in _as_list(raw)]


_Stated = str | float | int
Paths = Annotated[tuple[str, ...], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]
Sources = Annotated[
    tuple[TableSource, ...],
    BeforeValidator(_as_sources, json_schema_input_type=str | TableSource | list[str | TableSource]),
]


class Scatter(Record):
    """The standard deviation of a measurement: its two parts, added in squares."""

    absolute: _Stated | None = Field(None, description="In a unit of the column's dimension.")
    relative: Annotated[Quantity, Measure("", sign="fraction")] | None = Field(
        None, description="A share of the measured value."
    )


class FitRequest(Record):
    """The constants that `fit` is to find, and the runs that it finds them from."""

    task: Name = Field(description="The task that the runs carried out.")
    product: ProductName | None = Field(None, description="Needed only if several products have that task.")
    data: Sources = Field((), max_length=limits.RUNS, description="A table of the runs, or a list of tables.")
    parameters: Paths = Field(
        min_length=1,
        max_length=limits.CONSTANTS,
        description="Paths within the task, or from the top of the case. Stated values are first guesses.",
    )
    errors: dict[str, _Stated | Scatter] = Field(
        {}, description='Standard deviations by column, as in `A = "0.01 mol/L"` or `Q = "5 %"`.'
    )


class TriedRange(Record):
    """The least and the greatest value of a condition."""

    min: Annotated[Quantity, Measure(sign="any")] = Field(description="The least.")
    max: Annotated[Quantity, Measure(sign="any")] = Field(description="The greatest.")


class Fitted(Record):
    """What one fit found out, besides the values themselves. `fit` writes it."""

    product: ProductName = Field(description="Whose task was fitted.")
    task: Name = Field(description="That task.")
    parameters: tuple[str, ...] = Field(max_length=limits.CONSTANTS, description="Paths in the case.")
    values: tuple[float, ...] = Field(description="The estimates, in the units of results.")
    covariance: tuple[tuple[float, ...], ...] = Field(description="Of the estimates, in the same units.")
    logarithmic: tuple[str, ...] = Field((), description="Those whose logarithms are sampled.")
    degrees_of_freedom: Count | None = Field(
        None, description="Of Student's t; none if the errors were known."
    )
    undetermined: tuple[str, ...] = Field((), description="Further constants, which the data could not fix.")
    tried: dict[str, TriedRange] = Field({}, description='The conditions of the runs, by "TASK.SETTING".')
    basis: str | None = Field(None, description="The one of `tried` to which its amounts are in proportion.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        import numpy as np

        size, hint = len(self.parameters), "run `batchopt fit` again, or remove this table"
        if {len(self.values), len(self.covariance), *map(len, self.covariance)} != {size}:
            raise faults([(("covariance",), f"does not match the {size} parameters; {hint}")])
        matrix = np.array(self.covariance, dtype=float).reshape(size, size)
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.diag(matrix)) + 1e-300
            scaled = matrix / errors / errors[:, None]
        sound = np.isfinite(scaled).all() and np.isfinite(self.values).all() and np.allclose(scaled, scaled.T)
        logs: Mapping[str, float] = dict(zip(self.parameters, self.values, strict=True))
        if (
            not sound
            or (np.linalg.eigvalsh(scaled) < -1e-8).any()
            or not all(map(logs.get, self.logarithmic))
        ):
            raise faults([(("covariance",), f"is not that of any fit; {hint}")])
        return self
