"""How a case names a table, and what it may say about reading it."""

from typing import Annotated, Any, Literal

from pydantic import Field

from batchopt.case.fields import Name, Named
from batchopt.case.record import Record

# The keys of a case that may name a table.
TABLE_KEYS = ("units", "components", "orders", "changeovers", "calendar.outages")


class TableSource(Record):
    """A table in a file. A path alone stands for `{ file = "..." }`."""

    file: str = Field(description="A CSV, TSV, .xlsx, .xls or .ods file, relative to the case file.")
    sheet: Name | None = Field(None, description="The sheet. Left out, the only one that has the columns.")
    columns: dict[str, Name] = Field({}, description='The heading for a key, as in `volume = "Inhalt"`.')
    measures: dict[str, Name] = Field(
        {}, description='The unit of measure of a column that states none, as in `volume = "L"`.'
    )
    ignore: Annotated[tuple[str, ...], Named(many=True)] = Field(
        (), description="Headings or remarks to leave unread."
    )
    only: dict[str, Annotated[tuple[str, ...], Named(many=True)]] = Field(
        {}, description='Reads only the rows with these cells, by heading, as in `Status = "in service"`.'
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, which settles `1,250`.")
    dates: Literal["day first", "month first"] | None = Field(None, description="Settles `03/04/2027`.")


def names_table(value: Any) -> bool:
    """Whether a key's value points to a file in place of listing its items."""
    return isinstance(value, str) or (isinstance(value, dict) and isinstance(value.get("file"), str))


def holder_of(data: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """The table of raw case data in which one of TABLE_KEYS stands, and its last part."""
    parent, _, last = key.rpartition(".")
    holder = data.get(parent) if parent else data
    return holder if isinstance(holder, dict) else {}, last
