"""What was read from a table, and the cell behind each value."""

from dataclasses import dataclass, field
from typing import Any

from batchopt.case.reading.tables.header import Heading
from batchopt.case.reading.tables.sheet import letter
from batchopt.errors import Problem


@dataclass
class Table:
    """The items that were read, and where each came from."""

    kind: str
    label: str
    headings: dict[str, Heading]
    items: list[dict[str, Any]] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)  # by an item's name, or else its number
    problems: list[Problem] = field(default_factory=list)
    faulty: set[str] = field(default_factory=set)  # paths of the values that `problems` cover
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, key: str = "") -> str:
        heading = self.headings.get(key.removeprefix("attributes."))
        column = f", column {letter(heading.index)} '{heading.text}'" if heading else ""
        return f"{self.label}, row {row}{column}"

    def locate(self, path: str) -> str | None:
        """The cell behind a path such as units.R-1.volume, if it lies in this table."""
        parts = path.removeprefix(f"{self.kind}.").split(".") if path.startswith(f"{self.kind}.") else []
        for cut in range(len(parts), 0, -1):
            if row := self.rows.get(".".join(parts[:cut])):
                return f"{self.place(row, '.'.join(parts[cut:]))} ({path})"
        return None
