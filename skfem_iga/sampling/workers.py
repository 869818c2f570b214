"""Blocks of samples spread over threads.

The kernels and BLAS release the interpreter lock, so threads run in parallel. Unlike processes,
they share the tables, start at once and need no guard in the user's script.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from skfem_iga.sampling.model import EnsembleModel
from skfem_iga.statistics.summary import Summary
from skfem_iga.support.arrays import Array


def available_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def summarise(
    model: EnsembleModel,
    blocks: Iterable[tuple[int, Array]],
    summaries: list[Summary],
    report: Callable[[int], object],
) -> Summary:
    """Deal the blocks in turn to one worker for each summary, and merge the summaries.

    The order of all sums is fixed by the number of workers, never by their timing.
    """
    stopped, reporting = threading.Event(), threading.Lock()

    def advance(count: int) -> None:
        if stopped.is_set():
            raise CancelledError
        with reporting:
            report(count)

    def work(summary: Summary, first: int, points: Array) -> None:
        summary.add(model.solve(first, points, advance))

    running: deque[Future[None]] = deque()
    with threadpool_limits(1), ThreadPoolExecutor(len(summaries)) as pool:
        try:
            for index, block in enumerate(blocks):
                if len(running) == len(summaries):
                    running.popleft().result()
                running.append(pool.submit(work, summaries[index % len(summaries)], *block))
            for future in running:
                future.result()
        finally:
            stopped.set()
        while len(summaries) > 1:
            half = len(summaries) // 2
            list(pool.map(Summary.merge, summaries[:half], summaries[-half:]))
            del summaries[-half:]
    return summaries[0]
