"""Worker processes on this machine. One that dies is replaced, and its run is flown again."""

import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Protocol, TypeVar, cast

Result = TypeVar("Result")

#: A run that has outlived this many workers is taken to be what kills them.
MOST_ATTEMPTS = 5


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job that no worker lived to finish."""

    reason: str


class Pool(Protocol):
    def map(
        self, job: Callable[[int], Result], indices: Iterable[int]
    ) -> Iterator[tuple[int, Result | Lost]]:
        """Each index with `job(index)`, in the order that they finish."""

    def close(self) -> None:
        """Stop the jobs under way."""


class LocalPool:
    """Up to `workers` processes; by default, one for each core that this process may use.

    The standard library's pools hang, or break as a whole, when a worker is killed.
    """

    def __init__(self, workers: int | None = None) -> None:
        self._size = workers or _cores()
        self._processes: dict[Connection, multiprocessing.process.BaseProcess] = {}

    def map(
        self, job: Callable[[int], Result], indices: Iterable[int]
    ) -> Iterator[tuple[int, Result | Lost]]:
        waiting, attempts = deque(indices), Counter[int]()
        busy: dict[Connection, int] = {}
        idle: list[Connection] = []
        while waiting or busy:
            while waiting and len(busy) < self._size:
                pipe = idle.pop() if idle else self._start()
                busy[pipe] = waiting.popleft()
                # If the worker has died, reading from it says so.
                with suppress(OSError):
                    pipe.send((job, busy[pipe]))
            for pipe in cast("list[Connection]", wait(list(busy))):
                index = busy.pop(pipe)
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    status = self._stop(pipe)
                    attempts[index] += 1
                    if attempts[index] < MOST_ATTEMPTS:
                        waiting.appendleft(index)
                        continue
                    result = Lost(f"{MOST_ATTEMPTS} workers died on it, with exit code {status}")
                else:
                    idle.append(pipe)
                yield index, result

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _start(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _stop(self, pipe: Connection) -> int | None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(pipe: Connection) -> None:
    # Ctrl-C is the parent's to handle. If the parent is killed, the pipe closes.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        while True:
            job, index = pipe.recv()
            pipe.send(job(index))
