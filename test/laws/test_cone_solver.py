"""The cone solver against HiGHS, and the choice of burn times."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks import cone_solvers
from itcbf_guidance.laws.planning.cone_solver import solve_with_duals
from itcbf_guidance.laws.planning.slots import Slots
from itcbf_guidance.scenario.model import Timing


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_matches_a_fine_polygon_in_highs(seed, tight):
    random, count, slots = np.random.default_rng(seed), 12, 6
    rows = random.normal(size=(count, slots, 4)) * [0, 1, 1, 0]
    rows[..., 0] = -0.05 * random.random((count, slots))
    floor, price = random.normal(size=count), 10 ** random.uniform(-1, 3, count)
    cost, cap = random.uniform(1, 2, slots), random.uniform(0.1, 2, slots)
    *_, (x, multipliers) = solve_with_duals(rows, floor, price, cost, cap, tight)
    assert (np.linalg.norm(x[:, 1:], axis=1) <= x[:, 0]).all() and (x[:, 0] <= cap).all()
    ours = cost @ x[:, 0] + price @ np.maximum(floor - np.einsum("mki,ki->m", rows, x), 0)

    angles = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    rays = np.array([np.ones(720), np.cos(angles), np.sin(angles), np.zeros(720)])
    gains = np.hstack([(rows @ rays).reshape(count, -1), np.eye(count)])
    caps = np.hstack([np.kron(np.eye(slots), np.ones(720)), np.zeros((slots, count))])
    objective = np.append(np.repeat(cost, 720), price)
    best = linprog(objective, np.vstack([-gains, caps]), np.append(-floor, cap))
    assert ours == pytest.approx(best.fun, rel=5e-4)
    assert multipliers == pytest.approx(-best.ineqlin.marginals[:count], rel=0.05, abs=0.02)


@pytest.mark.parametrize(("name", "module"), [("Clarabel", "clarabel"), ("ECOS", "ecos")])
def test_a_library_does_no_better_on_a_recorded_program(name, module):
    pytest.importorskip(module)
    program = cone_solvers.recorded("paper")[0]
    solvers = {key: cone_solvers.SOLVERS[key] for key in (cone_solvers.OURS, name)}
    ours, theirs = cone_solvers.measure([program], solvers)[1]
    # ECOS leaves rows short by its tolerance, which their prices magnify.
    assert 0.9 * theirs < ours < (1 + cone_solvers.SAME_COST) * theirs


@given(
    st.integers(1, 40),
    st.integers(0, 50),
    st.integers(0, 3000),
    st.lists(st.integers(0, 3000), max_size=8),
    st.floats(0, 1),
)
def test_slots_are_on_the_grid_in_range_and_a_dwell_apart(dwell, first, span, anchors, slack_at):
    timing = Timing(0.1, 0.1 * dwell, 1e3)
    slots = Slots.between(
        timing, 0.1 * first, 0.1 * (first + span), 8, sorted(0.1 * a for a in anchors), slack_at
    )
    ticks = slots.lattice_s / 0.1
    assert ticks == pytest.approx(ticks.round(), abs=1e-9)
    assert first <= round(ticks[0]) and round(ticks[-1]) <= first + span
    assert (np.diff(ticks.round()) >= dwell).all()
    assert slots.capacity.sum() == len(ticks) and len(slots.times_s) <= 50
