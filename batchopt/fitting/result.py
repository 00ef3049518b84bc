"""The result of a fit: the constants with their errors, the fitted case, and the data beside the model."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from batchopt.case.case import Case
from batchopt.case.constants import constant_at
from batchopt.report.backend import load_matplotlib
from batchopt.report.summary import aligned, figure
from batchopt.report.tables import Row, write_csv
from batchopt.results.io import FORMAT, json_values
from batchopt.results.output import FILES, OutputFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from batchopt.report.charts import Chart

CASE_FILE = "fitted.toml"
_MOST_CORRELATIONS = 12  # constants for which the summary has room


@dataclass(frozen=True)
class FittedConstant:
    """A constant in the units of results. It has no error and no 95 % interval if the data cannot fix it."""

    value: float
    standard_error: float | None
    interval: tuple[float, float] | None
    unit: str
    path: str  # in the case


@dataclass(frozen=True, repr=False)
class FitResult:
    """What `fit` found. `case` has the constants, and is ready to optimise. `str()` gives a summary.

    `parameters` are by the paths written in `[fit]`, and `covariance` is in their order.
    """

    case: Case
    task: str
    parameters: Mapping[str, FittedConstant]
    covariance: tuple[tuple[float, ...], ...]
    sum_of_squares: float  # of the residuals over their stated errors, or else in `residual_unit`
    residual_unit: str
    degrees_of_freedom: int
    rows: tuple[Row, ...]
    curves: tuple[Row, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)

    status: ClassVar[str] = "feasible"

    @property
    def table(self) -> "DataFrame":
        """Each measurement beside the model's value, in the unit of its column."""
        import pandas as pd

        return pd.DataFrame(list(self.rows))

    @property
    def correlations(self) -> tuple[tuple[float, ...], ...]:
        """In the order of `parameters`; NaN for a constant that has no error."""
        errors = [one.standard_error or math.nan for one in self.parameters.values()]
        return tuple(
            tuple(item / own / other for item, other in zip(row, errors, strict=True))
            for row, own in zip(self.covariance, errors, strict=True)
        )

    def plot(self) -> "Figure":
        """Draw the data against the model, with the residuals, on a new pyplot figure."""
        from batchopt.report.charts import on_figure

        return on_figure(self._charts())

    def _charts(self) -> "list[Chart]":
        from batchopt.report.fit_charts import fit_charts

        return fit_charts(self.rows, self.curves)

    def save(self, folder: str | Path) -> list[Path]:
        """Write result.json, fitted.toml, fit.csv and fit.png, and return their paths."""
        load_matplotlib()
        import tomli_w

        from batchopt.report.charts import save_charts

        output = OutputFolder(folder, self.case._origin.files)
        with output.replacing(FILES["fit"]) as scratch:
            (scratch / "result.json").write_text(json.dumps(self.to_dict(), indent=1) + "\n", "utf-8")
            heading = "# From `batchopt fit`. [[fitted]] holds the covariance and the conditions tried.\n"
            (scratch / CASE_FILE).write_text(heading + tomli_w.dumps(self.case.to_dict()), "utf-8")
            write_csv(scratch / "fit.csv", list(self.rows[0]), self.rows)
            save_charts(self._charts(), scratch / "fit.png")
        return output.written

    def to_dict(self) -> dict[str, Any]:
        """The keys of result.json."""
        keys = {
            "format": FORMAT,
            "command": "fit",
            "status": self.status,
            "task": self.task,
            "parameters": {name: asdict(one) for name, one in self.parameters.items()},
            "sum_of_squares": self.sum_of_squares,
            "residual_unit": self.residual_unit,
            "degrees_of_freedom": self.degrees_of_freedom,
            "covariance": self.covariance,
            "correlations": self.correlations,
            "warnings": self.warnings,
            "notes": self.notes,
            "seconds": self.seconds,
            "tables": {"measurements": self.rows, "curves": self.curves},
            "case": self.case.to_dict(),
        }
        return dict(json_values(keys))

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "FitResult":
        parameters = {
            name: FittedConstant(**own | {"interval": own["interval"] and tuple(own["interval"])})
            for name, own in keys["parameters"].items()
        }
        return cls(
            Case.restore(keys["case"]),
            keys["task"],
            parameters,
            tuple(tuple(math.nan if item is None else item for item in row) for row in keys["covariance"]),
            *(keys[key] for key in ("sum_of_squares", "residual_unit", "degrees_of_freedom")),
            *(tuple(keys["tables"][name]) for name in ("measurements", "curves")),
            *(tuple(keys[key]) for key in ("warnings", "notes")),
            seconds=keys["seconds"],
        )  # type: ignore[misc]

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        return f"<FitResult of {len(self.parameters)} constants to {len(self.rows)} measurements>"

    def _lines(self) -> Iterator[str]:
        runs = len({row["run"] for row in self.rows})
        yield from [self.case.name] * bool(self.case.name)
        count = f"{len(self.rows):,} measurement{'s' * (len(self.rows) > 1)}"
        yield f"Task {self.task}, fitted to {count} of {runs:,} run{'s' * (runs > 1)}"
        yield ""
        header = ("", "constant", "value", "standard error", "95 % interval", "")
        rows = [
            (str(i), name, *self._figures(one)) for i, (name, one) in enumerate(self.parameters.items(), 1)
        ]
        yield from aligned([header, *rows], (2, 3))
        unit = f" ({self.residual_unit})²" * bool(self.residual_unit)
        weighted = ", each residual over its stated error" * (self.rows[0]["error"] is not None)
        freedom = f"{self.degrees_of_freedom:,} degree{'s' * (self.degrees_of_freedom != 1)} of freedom"
        yield f"\nSum of squares: {figure(self.sum_of_squares)}{unit}{weighted}, on {freedom}"
        known = sum(one.standard_error is not None for one in self.parameters.values())
        if known > 1 and len(self.parameters) <= _MOST_CORRELATIONS:
            yield "\nCorrelations"
            yield from _triangle(self.correlations)
        yield from [""] * bool(self.warnings or self.notes)
        yield from (f"Warning: {warning}" for warning in self.warnings)
        yield from (f"Note: {note}" for note in self.notes)

    def _figures(self, one: FittedConstant) -> tuple[str, str, str, str]:
        """In the unit that the case writes."""
        scale = constant_at(self.case, one.path).scale
        value = _number(scale.written(one.value), 5)
        if one.standard_error is None or one.interval is None:
            return value, "unknown", "", scale.unit
        low, high = (_number(scale.written(end), 4) for end in one.interval)
        return value, _number(one.standard_error / scale.size, 3), f"{low} to {high}", scale.unit


def _number(value: float, digits: int) -> str:
    return figure(value, digits) if abs(value) < 1e6 else f"{value:.{digits}g}"


def _triangle(matrix: Sequence[Sequence[float]]) -> list[str]:
    count = len(matrix) - 1
    rows = [
        [str(i + 1), *(f"{row[j]:.3f}".replace("nan", "") if j < i else "" for j in range(count))]
        for i, row in enumerate(matrix)
    ]
    return aligned([["", *map(str, range(1, count + 1))], *rows[1:]], range(1, count + 1))
