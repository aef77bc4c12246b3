"""Short runs of the benchmarks of the paper's law."""

import pytest

from benchmarks import paper_sweep as sweep
from benchmarks import published_decisions
from benchmarks import solve_speed as speed


def test_the_authors_decisions_are_reproduced(shared, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["published_decisions.py", str(shared / "published")])
    assert published_decisions.main() == 0
    assert "| all | 3764 | 3764 | 181 |" in capsys.readouterr().out


@pytest.mark.parametrize("bounds", ["published", "derived"])
def test_the_audit_passes_a_run_of_the_sweep(bounds):
    flown = sweep.fly("240", ["guidance.law=paper", f"guidance.bounds={bounds}"])
    assert flown.findings["faults"] == []
    assert flown.nearest_m < sweep.NEAR_M
    assert "arrives" in flown.cell


def test_the_peers_solve_the_same_problem():
    law = speed.PaperLaw(speed.published_scenario("psi_star", "45"))
    states = speed.burn_states(law)[::9]
    results = speed.measure(law, speed.solvers_for(law), states, repeats=1)
    ours = results.pop(speed.OURS)
    assert (ours.violations_m <= 0).all()
    for peer in results.values():
        assert (ours.costs <= peer.safe_costs * (1 + speed.SAME_COST)).all()
        assert sorted(peer.costs / ours.costs)[len(states) // 2] == pytest.approx(1, abs=0.01)
