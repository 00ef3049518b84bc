"""Whether OR-Tools can be used. Some Pythons have no wheel of it, and it can clash with highspy."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module

_missed: ContextVar[set[str]] = ContextVar("missed")


def fault(module: str) -> str | None:
    """Import a module of OR-Tools, or say why that fails and what to do."""
    try:
        import_module(module)
    except Exception as error:  # a protobuf of another version raises errors of its own
        if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == "ortools":
            return "OR-Tools is not installed (`pip install ortools`, if your Python has a wheel)"
        if isinstance(error, ImportError) and "highspy" in sys.modules:
            return "OR-Tools clashes with highspy, which is imported (use a process without highspy)"
        return f"OR-Tools cannot be loaded ({type(error).__name__}: {error})"
    return None


def has_cpsat() -> bool:
    """Load CP-SAT for a search that can do without it. A failure goes to the enclosing `missed`."""
    if why := fault("ortools.sat.python.cp_model"):
        _missed.get(set()).add(why)
    return not why


@contextmanager
def missed() -> Iterator[set[str]]:
    """Collect why any search in this block, and in this thread, went without CP-SAT."""
    token = _missed.set(faults := set[str]())
    try:
        yield faults
    finally:
        _missed.reset(token)
