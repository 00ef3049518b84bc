"""Running a study's jobs here, in processes or on Dask, and keeping those that finish."""

import hashlib
import json
import signal
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from batchopt.case.case import Case
from batchopt.deadline import Deadline
from batchopt.errors import InputError
from batchopt.nesting.options import Options, refuse_bad_time_limit
from batchopt.optimiser import refuse_unbuilt_plant
from batchopt.studies.journal import Journal, fingerprint

Answer = dict[str, Any]
# CasADi cannot be shared between threads, and a Dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Brief:
    """What every job of a study is told. `time_limit` is for each search."""

    case: Case
    method: str
    seed: int
    time_limit: float | None
    study: str  # tells this study's compiled models from another's

    def options(self, jobs: int = 1) -> Options:
        return Options(method=self.method, seed=self.seed, jobs=jobs)


@dataclass(frozen=True)
class Job:
    """`function(brief, stop, *arguments)` returns a dict that JSON can hold; `stop` expires at Ctrl-C.

    Its answer is kept under the arguments, or under `key` if that is given.
    """

    function: Callable[..., Answer]
    arguments: tuple[Any, ...]
    key: Any = None


@dataclass(frozen=True)
class Progress:
    """What a study's `progress` callback is given."""

    phase: str
    done: int
    total: int

    def __str__(self) -> str:
        return f"{self.phase}: {self.done} of {self.total} done"


def failure(error: BaseException) -> Answer:
    named = isinstance(error, InputError)
    return {"failed": " ".join((str(error) if named else f"{type(error).__name__}: {error}").split())[:500]}


def _attempt(brief: Brief, index: int, job: Job, stop: Deadline | None = None) -> tuple[int, Answer]:
    try:
        with _ONE_AT_A_TIME:
            answer = job.function(brief, stop or Deadline(), *job.arguments)
        # As the journal would return it, so that a resumed study is the same as one that ran through.
        return index, json.loads(json.dumps(answer))
    except Exception as error:
        return index, failure(error)


class Runner:
    """Runs the jobs of one study. A job that raises has the answer {"failed": why}, and is not kept."""

    def __init__(
        self,
        name: str,
        case: Case,
        *,
        method: str = "auto",
        seed: int = 0,
        time_limit: float | None = None,
        jobs: int = 1,
        dask: Any = None,
        resume: str | Path | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        refuse_unbuilt_plant(case)
        refuse_bad_time_limit(time_limit)
        checked = Options(method=method, seed=seed, jobs=jobs)
        if dask is not None and jobs > 1:
            raise InputError.at("jobs", "a Dask cluster has its own workers; give either jobs or dask")
        if dask is not None and not hasattr(dask, "submit"):
            raise InputError.at("dask", "expected a distributed.Client")
        self.brief = Brief(case, method, checked.seed, time_limit, uuid.uuid4().hex)
        self.jobs, self._dask, self._progress = checked.jobs, dask, progress
        path = None if resume is None else Path(resume) / f"{name}-points.jsonl"
        self.journal = Journal(path, fingerprint(case, method, checked.seed, time_limit))

    def run(self, phase: str, jobs: Sequence[Job]) -> list[Answer]:
        """The answers, in the order of the jobs."""
        keys = [_key(job) for job in jobs]
        answers = {key: found for key in keys if (found := self.journal.get(key)) is not None}
        first = {key: i for i, key in reversed(list(enumerate(keys)))}
        waiting = {i: jobs[i] for i in sorted(first.values()) if keys[i] not in answers}
        how = self._on_dask if self._dask is not None else self._in_processes if self.jobs > 1 else self._here
        with closing(how(waiting)) as finished:  # type: ignore[type-var]
            for i, answer in finished:
                answers[keys[i]] = answer
                if "failed" not in answer:
                    self.journal.add(keys[i], answer)
                if self._progress is not None:
                    self._progress(Progress(phase, len(answers), len(first)))
        return [answers[key] for key in keys]

    def once(self, name: str, function: Callable[[Deadline], Answer]) -> Answer:
        """Work that the study cannot do without: it runs here, and its errors are raised."""
        if (answer := self.journal.get(name)) is None:
            if self._progress is not None:
                self._progress(Progress(name, 0, 1))
            answer = _unless_interrupted(function)
            self.journal.add(name, answer)
        return answer

    def _here(self, waiting: Mapping[int, Job]) -> Iterator[tuple[int, Answer]]:
        for i, job in waiting.items():
            yield _unless_interrupted(_attempt, self.brief, i, job)

    def _in_processes(self, waiting: Mapping[int, Job]) -> Iterator[tuple[int, Answer]]:
        from joblib import Parallel, delayed

        pool = Parallel(
            n_jobs=self.jobs,
            return_as="generator_unordered",
            batch_size=1,
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )
        left = dict(waiting)
        try:
            for i, answer in pool(delayed(_attempt)(self.brief, *item) for item in waiting.items()):
                del left[i]
                yield i, answer
        except BrokenProcessPool:
            if len(left) == len(waiting) == 1:
                yield next(iter(left)), {"failed": "its process died, by a crash or for lack of memory"}
                return
            # A death takes the whole pool with it. Run alone, the job that caused it shows itself.
            order = list(left)
            for i in order[: self.jobs]:
                yield from self._in_processes({i: left.pop(i)})
            yield from self._in_processes(left) if left else ()

    def _on_dask(self, waiting: Mapping[int, Job]) -> Iterator[tuple[int, Answer]]:
        from distributed import as_completed

        futures = {
            self._dask.submit(_attempt, self.brief, i, job, pure=False): i for i, job in waiting.items()
        }
        try:
            for future in as_completed(futures, loop=self._dask.loop):
                try:
                    finished = future.result()
                except Exception as error:  # the worker was lost, or cannot import batchopt
                    finished = futures[future], failure(error)
                yield finished
        finally:
            self._dask.cancel(list(futures))


def _unless_interrupted(function: Callable[..., Any], *arguments: Any) -> Any:
    """Ctrl-C is raised after the work has wound down: a solver would take it for a failed step."""
    stop = Deadline()
    with stop.catching_interrupt():
        answer = function(*arguments, stop)
    if stop.interrupted:
        raise KeyboardInterrupt
    return answer


def _key(job: Job) -> str:
    parts = job.function.__name__, job.arguments if job.key is None else job.key
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:32]
