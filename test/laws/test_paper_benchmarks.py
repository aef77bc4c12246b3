"""Short runs of the benchmarks of the paper's law."""

import importlib
from pathlib import Path

import pytest


@pytest.fixture
def benchmark_script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    return importlib.import_module


def test_the_authors_decisions_are_reproduced(benchmark_script, shared, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["published_decisions.py", str(shared / "published")])
    assert benchmark_script("published_decisions").main() == 0
    assert "| all | 3764 | 3764 | 181 |" in capsys.readouterr().out


@pytest.mark.parametrize("bounds", ["published", "derived"])
def test_the_audit_passes_a_run_of_the_sweep(benchmark_script, shared, bounds):
    sweep = benchmark_script("paper_sweep")
    flown = sweep.fly(
        shared / "audit.py", "240", ["guidance.law=paper", f"guidance.bounds={bounds}"]
    )
    assert flown.findings["faults"] == []
    assert flown.nearest_m < sweep.NEAR_M
    assert "arrives" in flown.cell


def test_the_peers_solve_the_same_problem(benchmark_script):
    speed = benchmark_script("solve_speed")
    law = speed.PaperLaw(speed.published_scenario("psi_star", "45"))
    states = speed.burn_states(law)[::9]
    results = speed.measure(law, speed.solvers_for(law), states, repeats=1)
    ours = results.pop(speed.OURS)
    assert (ours.violations_m <= 0).all()
    for peer in results.values():
        assert (ours.costs <= peer.safe_costs * (1 + speed.SAME_COST)).all()
        assert sorted(peer.costs / ours.costs)[len(states) // 2] == pytest.approx(1, abs=0.01)
