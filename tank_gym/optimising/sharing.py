"""Sharing the rows of an array among the cores."""

import contextlib
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection

import numpy as np

from tank_gym.arrays import Array

Work = Callable[[Array], Array]


@contextlib.contextmanager
def shared(work: Work, workers: int) -> Iterator[Work]:
    """`work`, with its rows spread over forked processes, which start at once and know every class of the caller's.

    Forking is safe only on Linux, so elsewhere this process does it all. It also redoes a part that fails.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    pipes: list[Connection] = []
    helpers = []
    for _ in range(workers - 1 if can_fork else 0):
        ours, theirs = multiprocessing.Pipe()
        pipes.append(ours)
        helpers.append(multiprocessing.get_context("fork").Process(target=_serve, args=(work, theirs, pipes)))
        helpers[-1].start()
        theirs.close()

    def together(rows: Array) -> Array:
        first, *others = np.array_split(rows, len(pipes) + 1)
        for pipe, part in zip(pipes, others, strict=True):
            with contextlib.suppress(OSError):
                pipe.send(part)
        results = [work(first)]
        for pipe, part in zip(pipes, others, strict=True):
            try:
                results.append(pipe.recv())
            except (EOFError, OSError):
                results.append(work(part))
        return np.concatenate(results)

    try:
        yield together
    finally:
        for helper in helpers:
            helper.kill()
            helper.join()


def _serve(work: Work, pipe: Connection, parents_ends: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in parents_ends:  # so that this process ends with its parent
        end.close()
    with contextlib.suppress(Exception):
        while True:
            pipe.send(work(pipe.recv()))
