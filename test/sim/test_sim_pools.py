"""The local pool of workers, with workers that really die."""

import os
from contextlib import closing

import pytest
from mortal import Square

from itcbf_guidance.sim.campaign.pool import MOST_ATTEMPTS, LocalPool, Lost


def test_the_jobs_are_shared_among_the_workers_which_are_gone_afterwards(tmp_path):
    with closing(LocalPool(3)) as pool:
        results = dict(pool.map(Square(tmp_path), range(9)))
    assert {index: square for index, (square, _) in results.items()} == {i: i**2 for i in range(9)}
    workers = {pid for _, pid in results.values()}
    assert len(workers) == 3
    for pid in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_killed_worker_loses_no_job(tmp_path, workers):
    with closing(LocalPool(workers)) as pool:
        results = list(pool.map(Square(tmp_path, fatal=3, deaths=2), range(6)))
    assert sorted((index, square) for index, (square, _) in results) == [
        (i, i**2) for i in range(6)
    ]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_job_that_kills_every_worker_is_given_up_and_the_rest_go_on(tmp_path):
    with closing(LocalPool(2)) as pool:
        results = dict(pool.map(Square(tmp_path, fatal=1, deaths=99), range(4)))
    assert results.pop(1) == Lost(f"{MOST_ATTEMPTS} workers died on it, with exit code -9")
    assert sorted(square for square, _ in results.values()) == [0, 4, 9]
