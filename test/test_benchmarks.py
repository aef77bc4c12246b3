"""The benchmarks are too slow to run here, but none may fall behind a change of names."""

import importlib
import pkgutil

import pytest

import benchmarks

NAMES = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_loads_and_says_what_it_is(name):
    if name == "transfer_fuel":
        pytest.importorskip("clarabel", reason='needs Clarabel: pip install ".[bench]"')
    assert importlib.import_module(f"benchmarks.{name}").__doc__
