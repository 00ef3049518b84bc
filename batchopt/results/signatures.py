"""The marks by which batchopt knows a file of its own that no manifest lists.

The first release wrote none, and a copy of a folder may lack it. A name proves nothing: the content must
have our form and, where others could have written that too, agree with the result beside it.
"""

import csv
import json
import re
import struct
import tomllib
import zipfile
import zlib
from pathlib import Path
from typing import Any

_HEADERS = {
    "schedule.csv": r"product,batch,task,unit,activity,start,end,amount(,start_date,end_date)?",
    "sized-units.csv": r"stage,type,number,in phase,volume \[L\],capital \[.*\]",
    "sized-products.csv": r"product,tasks,batch,batch unit,cycle \[h\],campaign \[h\]",
    "sized-iterations.csv": r"number,chosen,subproblem,best,master,bound",
    "flowsheet-ranking.csv": r"rank,structure,lower_bound,.*",
    "flowsheet-units.csv": r"name,kind,option,cost(,.*)?",
    "flowsheet-streams.csv": r"from,outlet,to,.*",
    "sweep.csv": r"value,(value_2,)?status,cost,campaign_time,units,materials,.*",
    "sweep-breaks.csv": r"value,below,above,checked",
    "tornado.csv": r"input,low,high,cost_low,cost_high,units_low,units_high,kept_low,kept_high,swing,message",
    "uncertainty.csv": r"sample,.*,status,cost,campaign_time,message,simulated",
    "scenarios.csv": r"scenario,weight,cost,campaign_time,own_best,own_units,kept_cost,kept_fails",
}
_JOURNAL = b'{"case": "'
_PANEL_PIXELS = 780


def has_signature(file: Path) -> bool:
    """Whether `file`, which has one of the names that batchopt writes, looks just as batchopt writes it."""
    try:
        return bool(_CHECKS[file.suffix](file))
    except (
        *(ValueError, LookupError, TypeError, RecursionError, RuntimeError, EOFError),
        *(FileNotFoundError, IsADirectoryError, csv.Error, struct.error, zipfile.BadZipFile, zlib.error),
    ):
        return False


def plant_heading(body: bytes) -> bytes:
    """The first line of a sized plant's case file, which vouches for the rest."""
    return b"# From `batchopt size` (%08x). Rentals repay the capital over the horizon." % zlib.crc32(body)


def _result(file: Path) -> dict[str, Any]:
    """The keys of the result.json beside `file`, or none if it is not ours."""
    keys = json.loads(file.with_name("result.json").read_bytes())
    ours = {"status", "proved", "reasons", "seconds"} <= set(keys) and keys["format"] == 1
    return keys if ours else {}


def _table(file: Path) -> bool:
    with file.open("rb") as content:
        if not re.fullmatch(_HEADERS[file.name] + "\r?\n", content.readline(100_000).decode("utf-8-sig")):
            return False
    if file.name == "schedule.csv":
        with file.open(encoding="utf-8-sig", newline="") as text:
            rows = [[cell.lstrip("'") for cell in row] for row in csv.reader(text)]
        operations = _result(file)["schedule"]["operations"]
        return rows[1:] == [[str(row[key]).lstrip("'") for key in rows[0]] for row in operations]
    witness = {"sized": "plant", "flowsheet": "flowsheets"}.get(file.name.partition("-")[0])
    return witness is None or bool(_result(file)[witness])


def _picture(file: Path) -> bool:
    """Users draw with matplotlib too, but hardly at our resolution and beside a result that has the chart."""
    with file.open("rb") as content:
        head = content.read(256)
    if b"tEXtSoftware\0Matplotlib" not in head:
        return False
    width, height = struct.unpack_from(">II", head, 16)
    dpi = round(struct.unpack_from(">I", head, head.index(b"pHYs") + 4)[0] * 0.0254)
    if file.stem == "gantt":
        return bool(_result(file)["schedule"]) and (dpi == 150 or abs(height - 12_000) <= 1)
    if file.stem in ("flowsheet", "bounds"):
        return bool(_result(file)["flowsheets"]) and (dpi == 120 or 24.9e6 < width * height <= 25e6)
    return width in (_PANEL_PIXELS, 2 * _PANEL_PIXELS) and _table(file.with_suffix(".csv"))


def _page(file: Path) -> bool:
    return b"\n<footer>Made by batchopt.</footer>" in file.read_bytes()


def _workbook(file: Path) -> bool:
    with zipfile.ZipFile(file) as book:
        sheets = re.findall(rb'<sheet [^>]*?name="([^"]*)"', book.read("xl/workbook.xml"))
        # We stream the rows, so a sheet does not state its extent. Any program that saves it again adds that.
        streamed = b"<dimension" not in book.read("xl/worksheets/sheet1.xml")
    return streamed and sheets[0] in (b"Summary", b"Findings") and b"Inputs" in sheets


def _toml(file: Path) -> bool:
    import tomli_w

    if file.name.startswith("sized-plant"):
        heading, _, body = file.read_bytes().partition(b"\n")
        return heading == plant_heading(body)
    text = file.read_text("utf-8")
    return tomli_w.dumps(tomllib.loads(text)) == text and _table(file.with_name("scenarios.csv"))


def _journal(file: Path) -> bool:
    """A crash may have cut even the first line short."""
    with file.open("rb") as content:
        return _JOURNAL.startswith(content.read(100).lstrip()[: len(_JOURNAL)])


_CHECKS = {
    ".json": _result,
    ".csv": _table,
    ".png": _picture,
    ".html": _page,
    ".xlsx": _workbook,
    ".toml": _toml,
    ".jsonl": _journal,
}
