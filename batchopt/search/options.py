"""The options of the public calls: the methods by name, and the refusal of what cannot be used."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

from batchopt.errors import InputError, Problem, suggest
from batchopt.evaluation.params import SearchParams
from batchopt.numerics.deadline import refuse_bad_time_limit
from batchopt.numerics.nlp.ipopt import Ipopt
from batchopt.numerics.nlp.trust_region import TrustRegion
from batchopt.search.auto import auto
from batchopt.search.enumeration import enumerate_layouts
from batchopt.search.method import Method
from batchopt.search.oa import oa
from batchopt.search.posi import posi
from batchopt.search.sopi import sopi
from batchopt.structure.methods import METHODS as STRUCTURE_METHODS

METHODS: dict[str, Method] = {
    "auto": auto,
    "sopi": sopi,
    "posi": posi,
    "enumerate": enumerate_layouts,
    "oa": oa,
}
_COUNTS = {"seed": (0, 2**31 - 1), "jobs": (1, 256), "runners_up": (0, 1000)}


def read_options(
    *,
    method: str = "auto",
    structure_method: str | None = None,
    ending: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    jobs: int = 1,
    runners_up: int = 5,
    ipopt: bool = False,
) -> SearchParams:
    """The parameters that a user's options ask for. Raises InputError for any that cannot be used."""
    refuse_bad_time_limit(time_limit)
    counts = {"seed": seed, "jobs": jobs, "runners_up": runners_up}
    if problems := [*_bad_names(method, structure_method, ending), *_bad_numbers(counts)]:
        raise InputError(problems)
    return SearchParams(  # NumPy's integers do not seed `random`
        seed=int(seed),
        jobs=int(jobs),
        keep=int(runners_up) + 1,
        structure_method=structure_method,
        ending=ending,
        nlp_solvers=(TrustRegion(), *[Ipopt()] * bool(ipopt)),
    )


def _bad_names(method: str, structure_method: str | None, ending: str | None) -> Iterator[Problem]:
    given = {"method": method, "structure_method": structure_method, "ending": ending}
    for (name, value), known in zip(
        given.items(), (tuple(METHODS), tuple(STRUCTURE_METHODS), ("ps-1", "ps-2")), strict=True
    ):
        if value not in known and (value is not None or name == "method"):
            yield Problem(name, f"'{value}' is not a choice; {suggest(str(value), known)}")
    if ending and method != "posi":
        yield Problem("ending", "only the method posi has endings; leave it out, or use posi")
    if structure_method not in (None, "enumerate") and method == "enumerate":
        yield Problem("structure_method", "the method enumerate tries every structure; leave it out")
    if structure_method and method == "oa":
        yield Problem("structure_method", "the method oa has its own master problem; leave it out")


def _bad_numbers(counts: dict[str, Any]) -> Iterator[Problem]:
    for name, (low, high) in _COUNTS.items():
        if not isinstance(value := counts[name], Integral) or not low <= int(value) <= high:
            yield Problem(name, f"{value} cannot be used; give a whole number from {low} to {high}")
