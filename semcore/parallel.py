"""Independent tasks on one process, several, or any `concurrent.futures` executor.

Callers cut their work into tasks, each with a seed of its own, without regard to the number of workers. So a seed
gives the same result however the tasks are run.
"""

import multiprocessing
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from semcore.errors import OptionError, SemError
from semcore.options import count_option

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_IN_FLIGHT = 256  # tasks submitted and not yet collected, which bounds memory
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def progress_bar(total: int, what: str, show: bool | None) -> Iterator[Callable[[int], Any]]:
    """A function that advances a bar on standard error. By default it shows in a terminal or a notebook."""
    watched = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules
    if sys.stderr is None or not (watched if show is None else show):  # a windowed program has no standard error
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=what, file=sys.stderr, leave=False) as bar:
        yield bar.update


@contextmanager
def worker_processes(count: int) -> Iterator[Executor]:
    """Fresh worker processes with one linear-algebra thread each, unless the user has set a number."""
    added = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        with ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool
    except BrokenProcessPool:
        raise SemError(
            'A worker process stopped. With n_jobs, a script must do its work under `if __name__ == "__main__":`. '
            "If it does, the machine may have run out of memory: use fewer jobs."
        ) from None
    finally:
        for name in added:
            del os.environ[name]


def run_tasks(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], n_jobs: int = 1, executor: Executor | None = None
) -> Iterator[Outcome]:
    """Each task's outcome, in order. `function` and the tasks must be picklable. `n_jobs=-1` uses every core."""
    workers = (os.cpu_count() or 1) if n_jobs == -1 else count_option("n_jobs", n_jobs, 1, 1024)
    if executor is not None and n_jobs != 1:
        raise OptionError("Give n_jobs or executor, not both.")
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError("executor must be a concurrent.futures executor. For Dask, give client.get_executor().")
    if executor is None and min(workers, len(tasks)) <= 1:
        yield from map(function, tasks)
        return
    with ExitStack() as stack:
        pool = executor or stack.enter_context(worker_processes(min(workers, len(tasks))))
        pending: deque[Future[Outcome]] = deque()
        stack.callback(lambda: [future.cancel() for future in pending])
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
