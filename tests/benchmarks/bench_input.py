"""The time to check and to change a case, and how reading a table grows with its rows."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import batchopt
from tests.case.plant import HEADER, case, delimited, planned, workbook
from tests.support import STUDIES


def _units(count, salt):
    kinds = ("mixer", "reactor")
    return [
        HEADER,
        *([f"U-{i}", kinds[i % 2], 500 + i + salt / 16, 20 + (i + salt / 16) / 2] for i in range(count)),
    ]


def _outages(count, salt):
    return [["unit", "start [h]", "duration [h]"], *(["R-1", 10 * i + salt / 16, 2.5] for i in range(count))]


def _with_outages(file):
    return planned(calendar={"outages": file})


def _reading(read, save, rows, count, file):
    """Seconds and peak bytes. Each pass has other numbers, so that no cache answers for them."""
    seconds = []
    for salt in (1, 3, 5, 7):
        content = save(rows(count, salt))
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        if salt == 7:
            tracemalloc.start()
        started = time.process_time()
        read(file)
        seconds.append(time.process_time() - started)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def _command(*arguments):
    started = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-m", "batchopt", *arguments], check=True, capture_output=True)
    return sum(os.times()[2:4]) - started


def run() -> Iterator[tuple[str, str, str]]:
    file = STUDIES / "series-441" / "case.toml"
    seconds = min(_command("check", str(file)) for _ in range(3))
    yield "`batchopt check` on series-441, with start-up", f"{seconds:.2f} s", "1.5 s"

    loaded, started = batchopt.load(file), time.process_time()
    for step in range(1000):
        loaded.with_values({f"units.{loaded.units[0].name}.rental": f"{30 + step / 7} USD/h"})
    yield "1,000 changed copies of series-441", f"{time.process_time() - started:.2f} s", "well under 5 s"

    tables = [
        ("units from CSV", lambda file: case(units=file), delimited, _units, 200),
        ("units from Excel", lambda file: case(units=file), workbook, _units, 200),
        ("outages from CSV", _with_outages, delimited, _outages, 2000),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for what, read, save, rows, count in tables:
            few, many = (_reading(read, save, rows, n, Path(folder, "table")) for n in (count, 10 * count))
            growth = f"time ×{many[0] / few[0]:.1f}, memory ×{many[1] / few[1]:.1f}"
            measured = f"{growth} (to {many[0]:.2f} s, {many[1] / 1e6:.0f} MB)"
            yield f"{count:,} to {10 * count:,} {what}", measured, "about ×10"


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ")
