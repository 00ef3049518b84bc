"""One call timed in a process of its own, so that its memory, caches and solver libraries are its own."""

import importlib
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Run:
    """`answer` is what the call returned, or None with the cause in `failure`."""

    answer: dict | None
    seconds: float  # of the processor
    wall: float
    memory: float = 0.0  # peak MB of the whole process
    failure: str = ""

    def __str__(self):
        return self.failure or f"{duration(self.seconds)}, {self.memory:.0f} MB"


def duration(seconds):
    return f"{1000 * seconds:.0f} ms" if seconds < 0.1 else f"{seconds:.{2 if seconds < 10 else 0}f} s"


def judged(target, met):
    return f"{target}: {'met' if met else '**missed**'}"


def megabytes(usage):
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def peak_memory():
    """In MB. On Linux, `ru_maxrss` would carry over the peak of the parent process."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return megabytes(resource.getrusage(resource.RUSAGE_SELF))


def apart(name, *arguments, patience=120, warm_up=None, root=ROOT, **options):
    """Call "module.function" of this folder. The clock starts after the module's imports.

    `warm_up` is the first argument of an untimed call that comes first. After `patience` seconds the
    process is killed. It takes batchopt from the folder `root`.
    """
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "call")
        file.write_bytes(pickle.dumps((name, arguments, options, warm_up)))
        command = [sys.executable, "-m", "tests.benchmarks.measure", str(file)]
        try:
            done = subprocess.run(
                command, cwd=root, env=os.environ | ONE_THREAD, stdout=subprocess.DEVNULL, timeout=patience
            )
        except subprocess.TimeoutExpired:
            return Run(None, patience, patience, failure=f"no answer in {patience:.0f} s")
        if done.returncode:
            return Run(None, 0.0, 0.0, failure=f"failed with status {done.returncode}")
        return Run(*pickle.loads(file.read_bytes()))


def show(rows):
    for row in rows:
        print(*row, sep=" | ", flush=True)


def _serve(file):
    name, arguments, options, warm_up = pickle.loads(file.read_bytes())
    module, _, function = name.rpartition(".")
    call = getattr(importlib.import_module(f"tests.benchmarks.{module}"), function)
    if warm_up is not None:
        call(warm_up, *arguments[1:], **options)
    seconds, wall = time.process_time(), time.perf_counter()
    answer = call(*arguments, **options)
    seconds, wall = time.process_time() - seconds, time.perf_counter() - wall
    file.write_bytes(pickle.dumps((answer, seconds, wall, peak_memory())))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
