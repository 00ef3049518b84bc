"""A plant small enough to solve by hand, and the ways to write it to files."""

import copy
import io
import re
import zipfile
from datetime import datetime, time

import openpyxl
import pytest
import xlwt

import batchopt

# Mixing makes volume / 4 kg/h and reacting volume / 18: 125 and 312.5 kg/h, then 111.1 and 250 kg/h.
# Of the nine structures, M-2 with R-2 has the least rent for each kg: 90.75 USD/h for 40 h.
COST, CHOICE = 3630.0, ("M-2", "R-2")
HEADER = ["name", "type", "volume [L]", "rental [USD/h]"]
ROWS = [
    ["M-1", "mixer", 500, 12.5],
    ["M-2", "mixer", 1250, 20.25],
    ["R-1", "reactor", 2000, 45],
    ["R-2", "reactor", 4500, 70.5],
]
UNITS = [{"name": n, "type": t, "volume": f"{v} L", "rental": f"{r} USD/h"} for n, t, v, r in ROWS]
TASKS = [
    {"name": "mix", "model": "fixed", "unit_type": "mixer", "time": "2 h", "size_factor": "2 L/kg"},
    {"name": "react", "model": "fixed", "unit_type": "reactor", "time": "6 h", "size_factor": "3 L/kg"},
]


def keys(**changes):
    products = [{"name": "P", "demand": "10 t", "tasks": TASKS}]
    return copy.deepcopy({"costing": "steady", "units": UNITS, "products": products}) | changes


def case(**changes):
    return batchopt.Case(**keys(**changes))


def planned(**changes):
    """The plant with three products on a schedule, for changeovers and outages."""
    products = [{"name": name, "demand": "1 t", "tasks": TASKS} for name in ("Red", "Green", "Blue")]
    return case(costing="scheduled", products=products, **changes)


def assert_clean(loaded):
    """The units are those of the clean plant, and so is the design."""
    found = sorted([unit.name, *unit.type, unit.volume, unit.rental] for unit in loaded.units)
    assert found == ROWS
    result = batchopt.optimise(loaded)
    assert (result.design.units, result.cost.total) == (CHOICE, pytest.approx(COST, rel=1e-9))


def refusal(call, *arguments, **options):
    with pytest.raises(batchopt.InputError) as caught:
        call(*arguments, **options)
    return str(caught.value)


def delimited(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def workbook(sheets, dress=None, xml=()):
    """The bytes of a workbook. `xml` replaces patterns in its first sheet, as only Excel could write them."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets if isinstance(sheets, dict) else {"Sheet": sheets}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if dress:
        dress(book.worksheets[0])
    saved, patched = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(patched, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            content = source.read(name)
            for pattern, replacement in xml if name.endswith("sheet1.xml") else ():
                content, count = re.subn(pattern, replacement, content)
                assert count
            target.writestr(name, content)
    return patched.getvalue()


def merging(*blocks):
    """A `dress` that merges blocks such as "A2:A4"."""
    return lambda sheet: [sheet.merge_cells(block) for block in blocks]


def xls(rows, *blocks):
    """The bytes of an Excel 97 workbook, with `blocks` merged."""
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet")
    styles = {datetime: "yyyy-mm-dd", time: "hh:mm"}
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell == "#N/A":
                sheet.row(i).set_cell_error(j, "#N/A!")
            elif cell is not None:
                sheet.write(i, j, cell, xlwt.easyxf(num_format_str=styles.get(type(cell), "General")))
    for left, top, right, bottom in map(openpyxl.utils.range_boundaries, blocks):
        sheet.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
    book.save(saved)
    return saved.getvalue()


def _ods_cell(cell, span):
    if isinstance(cell, datetime):
        stated = f'office:value-type="date" office:date-value="{cell.isoformat()}"'
    elif isinstance(cell, time):
        stated = f'office:value-type="time" office:time-value="PT{cell:%HH%MM%SS}"'
    elif cell == "#N/A":
        stated = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    elif isinstance(cell, str):
        stated = 'office:value-type="string"'
    else:
        stated = f'office:value-type="float" office:value="{cell}"'
    text = f"<text:p>{cell}</text:p>"
    return (
        "<table:table-cell/>"
        if cell is None
        else f"<table:table-cell {stated} {span}>{text}</table:table-cell>"
    )


def ods(rows, *blocks, tail=""):
    """The bytes of an OpenDocument workbook, which ends in empty rows as LibreOffice's do."""
    spans = {
        (
            top,
            left,
        ): f'table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
        for left, top, right, bottom in map(openpyxl.utils.range_boundaries, blocks)
    }
    lines = [
        "".join(_ods_cell(cell, spans.get((i, j), "")) for j, cell in enumerate(row, 1))
        for i, row in enumerate(rows, 1)
    ]
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    tail = tail or '<table:table-cell table:number-columns-repeated="1024"/>'
    body += f'<table:table-row table:number-rows-repeated="1048000">{tail}</table:table-row>'
    spaces = {
        name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text")
    }
    spaces["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    declared = " ".join(f'xmlns:{name}="{space}"' for name, space in spaces.items())
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {declared}><office:body><office:spreadsheet>"
            f'<table:table table:name="Sheet">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


# Ways to save rows, with blocks of them merged. Text keeps only the first cell of a block.
WORKBOOKS = {"xlsx": lambda rows, *blocks: workbook(rows, merging(*blocks)), "xls": xls, "ods": ods}
SAVED = WORKBOOKS | {
    "csv": lambda rows, *_: delimited([["" if c is None else c for c in row] for row in rows])
}

# Ways to save any text file.
RESAVED = {
    "as it is": str.encode,
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "empty lines": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "non-breaking spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "code fence": lambda text: f"```text\n{text.rstrip()}\n```\n".encode(),
}

# A -> B -> C in one reactor, with its time and temperature free.
REACTING = """\
# Rührkessel, site Köln
format = 1
costing = "steady"
units = [
  { name = "R-1", type = "reactor", volume = "2000 L", rental = "60 USD/h", max_temperature = "373.15 K" },
  { name = "R-2", type = "reactor", volume = "500 L", rental = "30 USD/h" },
]

[storage]
policy = "UIS"

[components]
A = { molar_volume = "0.1 L/mol", price = "0.02 USD/mol" }
B = { molar_volume = "0.1 L/mol" }
C = { molar_volume = "0.1 L/mol" }

[[products]]
name = "B"
component = "B"
demand = "50000 mol"

[[products.tasks]]
name = "react"
model = "reactor"
unit_type = "reactor"
charge = { A = "1 mol" }
setup_time = "1.5 h"
time = { min = "0.25 h", max = "24 h" }
temperature = { min = "303.15 K", max = "373.15 K" }
feed_temperature = "293.15 K"
heating_cost = "0.001 USD/L/K"
reactions = [
  { equation = "A -> B", k0 = "3.6e6 1/h", activation_energy = "45 kJ/mol" },
  { equation = "B -> C", k0 = "7.2e9 1/h", activation_energy = "75 kJ/mol" },
]
"""


def edited(text, changes):
    for old, new in changes.items():
        assert old in text, old
        text = text.replace(old, new)
    return text
