"""Run the benchmark modules, each in its own process, and log each figure against its target."""

import argparse
import ast
import contextlib
import importlib
import json
import os
import platform
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from tests.benchmarks.measure import ONE_THREAD, ROOT, megabytes

FOLDER = Path(__file__).parent
FIRST = ("core", "peers", "growth")
PACKAGES = ("batchopt", "casadi", "numpy", "scipy", "ortools", "pyscipopt", "pyjobshop")
SKIPPED = 77
INTRODUCTION = """\
# Benchmark log

`make bench` writes this log, and `make bench ONLY="core peers"` renews only the sections named.
Each section is a module, `tests/benchmarks/bench_<section>.py`, run in a process of its own
with one thread for linear algebra. Its peak memory is that of its largest process.
"""


def main():
    known = sorted((file.stem.removeprefix("bench_") for file in FOLDER.glob("bench_*.py")), key=_place)
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}; by default all")
    parser.add_argument("--page", type=Path, default=ROOT / "out" / "benchmarks.md")
    parser.add_argument("--limit", type=float, default=3000, help="seconds allowed for each module")
    parser.add_argument("--rows", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no module {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    if options.rows:
        return _record(*options.names, options.rows)

    head, sections = _read(options.page)
    options.page.parent.mkdir(parents=True, exist_ok=True)
    machine = _machine()
    if not options.names or not head:
        head = f"{INTRODUCTION}\n{machine}"
    if not options.names:
        sections = {name: text for name, text in sections.items() if name in known}
    failed = []
    for name in options.names or known:
        print(f"== {name}", flush=True)
        sections[name], status = _section(name, options.limit, "" if machine in head else machine)
        if status not in (0, SKIPPED):
            failed.append(name)
        parts = [head, *(sections[key] for key in sorted(sections, key=_place))]
        options.page.write_text("\n\n".join(parts) + "\n", "utf-8")
    print(f"Wrote {options.page}" + (f"; failed: {', '.join(failed)}" if failed else ""))
    return 1 if failed else 0


def _place(name):
    return (FIRST.index(name) if name in FIRST else len(FIRST)), name


def _read(page):
    head, *sections = re.split(r"^(?=## )", page.read_text("utf-8") if page.exists() else "", flags=re.M)
    return head.strip(), {text.split()[1]: text.strip() for text in sections}


def _record(name, file):
    """In the module's process. Rows go to a file, as solvers write on standard output."""
    import pytest

    try:
        with file.open("w", encoding="utf-8", buffering=1) as rows:
            for what, measured, target in importlib.import_module(f"tests.benchmarks.bench_{name}").run():
                print(what, measured, target, sep=" | ", flush=True)
                print(json.dumps([str(what), str(measured), str(target)]), file=rows)
    except pytest.skip.Exception as skip:
        print(f"Skipped: {skip}")
        return SKIPPED
    return 0


def _run(name, limit):
    """The rows that a module gave, its exit status, wall time and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        file, started = Path(folder, "rows"), time.perf_counter()
        file.touch()
        command = [sys.executable, "-m", "tests.benchmarks", name, "--rows", str(file)]
        process = subprocess.Popen(command, cwd=ROOT, env=os.environ | ONE_THREAD, start_new_session=True)

        def stop():  # with the processes that the module started
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        alarm = threading.Timer(limit, stop)
        alarm.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            alarm.cancel()
            stop()
        process.returncode = os.waitstatus_to_exitcode(status)
        rows = [json.loads(line) for line in file.read_text("utf-8").splitlines()]
    return rows, process.returncode, time.perf_counter() - started, megabytes(usage)


def _section(name, limit, machine):
    rows, status, seconds, memory = _run(name, limit)
    parts = [f"## {name}", _about(name)]
    if rows:
        rows = [("What", "Measured", "Target"), ("---",) * 3, *rows]
        cells = ((" ".join(cell.split()).replace("|", r"\|") for cell in row) for row in rows)
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in cells))
    if status == SKIPPED:
        parts.append("**Incomplete:** the rest needs outside data or a package that was absent.")
    elif status:
        cause = f"was stopped after {limit:.0f} s" if seconds >= limit else f"failed with status {status}"
        parts.append(f"**Incomplete:** the module {cause}.")
    stamp = f"`make bench ONLY={name}`, {datetime.now(UTC):%Y-%m-%d}: {seconds:.0f} s, peak {memory:.0f} MB."
    parts.append(f"{stamp} {machine}".strip())
    return "\n\n".join(filter(None, parts)), status


def _about(name):
    """The module's docstring, read without running it."""
    try:
        return ast.get_docstring(ast.parse((FOLDER / f"bench_{name}.py").read_text("utf-8")))
    except SyntaxError:
        return None


def _machine():
    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if details.exists() and (model := re.search(r"model name\s*: (.+)", details.read_text())):
        processor = model[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{metadata.metadata(package)['Name']} {metadata.version(package)}")
    hardware = f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}"
    return f"Measured on {hardware}, with {', '.join(versions)}."


if __name__ == "__main__":
    sys.exit(main())
