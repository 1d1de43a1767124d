"""Runs slow measurements side by side, one process each, with one number for their progress."""

import multiprocessing
import operator
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

T = TypeVar("T")
Progress = Callable[[float], None]

_POLL_S = 0.2


def run_jobs(jobs: Sequence[Callable[..., T]], progress: Progress, parallel: bool) -> list[T]:
    """Each job takes a `progress` keyword. The results are in the order of the jobs."""
    workers = min(len(jobs), os.cpu_count() or 1) if parallel else 1
    if workers == 1:
        return [
            job(progress=lambda fraction, done=done: progress((done + fraction) / len(jobs)))
            for done, job in enumerate(jobs)
        ]
    context = multiprocessing.get_context("spawn")  # the same on every system
    with context.Manager() as manager, context.Pool(workers) as pool:
        fractions = manager.list([0.0] * len(jobs))
        results = [
            pool.apply_async(job, kwds={"progress": partial(operator.setitem, fractions, index)})
            for index, job in enumerate(jobs)
        ]
        while not all(result.ready() for result in results):
            time.sleep(_POLL_S)
            progress(sum(fractions) / len(jobs))
        return [result.get() for result in results]
