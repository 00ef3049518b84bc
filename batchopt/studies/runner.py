"""Running a study's jobs here, in processes or on Dask, and keeping those that finish."""

import hashlib
import json
import math
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from batchopt.case.case import Case
from batchopt.errors import InputError
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import refuse_unbuilt_plant
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.pool import in_processes
from batchopt.numerics.progress import Listener, Progress
from batchopt.search.options import read_options
from batchopt.studies.inputs import refuse_objective
from batchopt.studies.journal import Journal, fingerprint

Answer = dict[str, Any]
STOPPED = "Ctrl-C stopped the search early; a longer one may find a better design."
OUT_OF_TIME = "the time limit ran out"
_DIED = {"failed": "its process died each time, by a crash or for lack of memory"}


@dataclass(frozen=True)
class StudyOptions:
    """What every job of a study is told. `time_limit` is for each search."""

    case: Case
    method: str
    seed: int
    time_limit: float | None
    study: str  # tells this study's compiled models from another's

    def params(self, jobs: int = 1) -> SearchParams:
        return SearchParams(seed=self.seed, jobs=jobs)


@dataclass(frozen=True)
class Job:
    """`function(options, stop, *arguments)` returns a dict for JSON; polling `stop` raises an abort.

    Its answer is kept under the arguments, or under `key` if that is given. `stop` expires with the job's
    share of the study's time. An `optional` job has none: it runs to its end, or not at all if it is late.
    """

    function: Callable[..., Answer]
    arguments: tuple[Any, ...]
    key: Any = None
    optional: bool = False


class _Slot(NamedTuple):
    """A job's time: so many `seconds`, and only `until` a time of day, which other machines can read."""

    seconds: float
    until: float


def failure(error: BaseException) -> Answer:
    named = isinstance(error, InputError)
    return {"failed": " ".join((str(error) if named else f"{type(error).__name__}: {error}").split())[:500]}


def _attempt(stop: Deadline, options: StudyOptions, job: Job, slot: _Slot) -> Answer:
    left = slot.until - time.time()
    if job.optional and left <= 0:
        return {"failed": OUT_OF_TIME}
    stop = Deadline(None if job.optional else min(slot.seconds, left), stop)
    try:
        with interruptible():
            answer = job.function(options, stop, *job.arguments)
        # As the journal would return it, so that a resumed study is the same as one that ran through.
        return json.loads(json.dumps(answer))
    except Exception as error:
        return failure(error)


class Runner:
    """Runs the jobs of one study. A job that raises has the answer {"failed": why}, and is not kept.

    `time_limit` is the seconds for each search, or else the deadline of the whole study.
    """

    def __init__(
        self,
        name: str,
        case: Case,
        *,
        method: str = "auto",
        seed: int = 0,
        time_limit: float | Deadline | None = None,
        jobs: int = 1,
        dask: Any = None,
        resume: str | Path | None = None,
        progress: Listener | None = None,
    ) -> None:
        refuse_unbuilt_plant(case)
        refuse_objective(case.objective)
        self.deadline = Deadline()
        if isinstance(time_limit, Deadline):
            self.deadline, time_limit = time_limit, time_limit.seconds
        checked = read_options(method=method, time_limit=time_limit, seed=seed, jobs=jobs)
        if dask is not None and jobs > 1:
            raise InputError.at("jobs", "a Dask cluster has its own workers; give either jobs or dask")
        if dask is not None and not hasattr(dask, "submit"):
            raise InputError.at("dask", "expected a distributed.Client")
        self.options = StudyOptions(case, method, checked.seed, time_limit, uuid.uuid4().hex)
        self.jobs, self._dask, self._progress = checked.jobs, dask, progress
        path = None if resume is None else Path(resume) / f"{name}-points.jsonl"
        self.journal = Journal(path, fingerprint(case, method, checked.seed, time_limit))

    def run(self, phase: str, jobs: Sequence[Job], share: float = 1.0) -> list[Answer]:
        """The answers, in the order of the jobs, which have a `share` of the study's time that is left."""
        keys = [_key(job) for job in jobs]
        answers = {key: found for key in keys if (found := self.journal.get(key)) is not None}
        first = {key: i for i, key in reversed(list(enumerate(keys)))}
        waiting = {i: jobs[i] for i in sorted(first.values()) if keys[i] not in answers}
        how = self._on_dask if self._dask is not None else self._in_processes if self.jobs > 1 else self._here
        with closing(how(waiting, self.deadline.share(share))) as finished:  # type: ignore[type-var]
            for i, answer in finished:
                answers[keys[i]] = answer
                if "failed" not in answer:
                    self.journal.add(keys[i], answer)
                if self._progress is not None:
                    self._progress(Progress(phase, len(answers), len(first)))
        return [answers[key] for key in keys]

    def once(self, name: str, function: Callable[[], Answer]) -> Answer:
        """Work that the study cannot do without: it runs here, and its errors are raised."""
        if (answer := self.journal.get(name)) is None:
            if self._progress is not None:
                self._progress(Progress(name, 0, 1))
            with interruptible():
                answer = function()
            self.journal.add(name, answer)
        return answer

    def _here(self, waiting: Mapping[int, Job], deadline: Deadline) -> Iterator[tuple[int, Answer]]:
        for done, (i, job) in enumerate(waiting.items()):
            yield i, _attempt(Deadline(), self.options, job, _slot(deadline, len(waiting) - done, 1))

    def _in_processes(self, waiting: Mapping[int, Job], deadline: Deadline) -> Iterator[tuple[int, Answer]]:
        slot = _slot(deadline, len(waiting), self.jobs)
        work = {i: (self.options, job, slot) for i, job in waiting.items()}
        with closing(in_processes(_attempt, work, self.jobs, Deadline())) as finished:
            for i, answer in finished:
                yield i, _DIED if answer is None else answer

    def _on_dask(self, waiting: Mapping[int, Job], deadline: Deadline) -> Iterator[tuple[int, Answer]]:
        from distributed import as_completed

        workers = len(self._dask.nthreads()) if deadline.time_limit else 1
        slot = _slot(deadline, len(waiting), max(workers, 1))
        futures = {
            self._dask.submit(_attempt, Deadline(), self.options, job, slot, pure=False): i
            for i, job in waiting.items()
        }
        try:
            for future in as_completed(futures, loop=self._dask.loop):
                try:
                    answer = future.result()
                except Exception as error:  # the worker was lost, or cannot import batchopt
                    answer = failure(error)
                yield futures[future], answer
        finally:
            self._dask.cancel(list(futures))


def _slot(deadline: Deadline, jobs: int, workers: int) -> _Slot:
    left = deadline.remaining
    return _Slot(left / max(math.ceil(jobs / workers), 1), time.time() + left)


def _key(job: Job) -> str:
    parts = job.function.__name__, job.arguments if job.key is None else job.key
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:32]
