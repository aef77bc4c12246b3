"""Workers on a Dask cluster. The scheduler itself gives a lost worker's runs to the others."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator

from .pool import Lost, Result

_CONNECT_TIMEOUT_S = 10
# Enough runs queued to feed a large cluster, and few enough to keep the scheduler's memory small.
_MOST_QUEUED = 4096
_ONE_AT_A_TIME = threading.Lock()


class ClusterError(OSError):
    """The cluster cannot be used."""


class ClusterPool:
    """A client of the scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
            from distributed.comm import resolve_address
        except ImportError:
            raise ClusterError(
                "a cluster needs Dask: install this package with its `cluster` extra, "
                'as in pip install ".[cluster]"'
            ) from None
        self._address = address
        if not address.strip():
            raise ClusterError("the scheduler's address is empty")
        try:
            # A client given a malformed address hangs as it is discarded, so check it first.
            resolve_address(address)
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None

    @property
    def workers(self) -> int:
        return len(self._client.nthreads())

    def map(
        self, job: Callable[[int], Result], indices: Iterable[int]
    ) -> Iterator[tuple[int, Result | Lost]]:
        from distributed import KilledWorker, as_completed

        waiting, queued = iter(indices), {}
        finished = as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for index in itertools.islice(waiting, count):
                future = self._client.submit(_alone, job, index, pure=False, priority=-index)
                queued[future] = index
                finished.add(future)

        submit(_MOST_QUEUED)
        for future in finished:
            index = queued.pop(future)
            try:
                result = future.result()
                submit(1)
            except KilledWorker as error:
                result = Lost(f"{error.allowed_failures + 1} workers died on it")
                submit(1)
            except Exception as error:
                # A job reports its own failures, so this one is the cluster's.
                raise ClusterError(
                    f"the cluster at {self._address} failed: {error!r}. It must stay up, and its "
                    "scheduler and workers need the same release of itcbf_guidance as this machine"
                ) from None
            yield index, result

    def close(self) -> None:
        self._client.close()


def _alone(job: Callable[[int], Result], index: int) -> Result:
    # Runs hold the interpreter's lock anyway, and not every SciPy solver is safe in threads.
    with _ONE_AT_A_TIME:
        return job(index)
