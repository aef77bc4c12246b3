import json
import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from vehicles import CENTRED, EQUIPPED, IDEAL, vehicle_of

from itcbf_guidance.scenario.model import Errors, Thruster
from itcbf_guidance.thruster.driver import Driver
from itcbf_guidance.thruster.errors import SetupError

BURN = [0.1, -0.2, 1 / 30]


def test_an_ideal_burn_fires_bit_for_bit():
    outcome = Driver(IDEAL).command(0.0, BURN)
    assert (outcome.status, outcome.delta_v_mps.tolist()) == ("fired", BURN)


def test_a_coast_starts_no_dwell():
    driver = Driver(IDEAL)
    assert driver.command(0.0, [0, 0, 0]).status == "coast"
    assert driver.command(1.0, BURN).status == "fired"


@pytest.mark.parametrize("scenario", [IDEAL, EQUIPPED], ids=["ideal", "vehicle"])
@pytest.mark.parametrize(
    ("time_s", "delta_v", "now_s", "cause"),
    [
        (100, BURN, 100, "repeated"),
        (100, BURN, 500, "repeated"),
        (5, BURN, 5, "repeated"),
        (119, BURN, 119, "dwell"),
        (120, BURN, 120.6, "late"),
        (1e6, BURN, 110, "early"),
        (120, [0.4, 0.4, 0], 120, "too_large"),
        (120, [1e200, 1e200, 0], 120, "too_large"),
        (120, [0.0005, 0, 0], 120, "too_small"),
        (120, [math.nan, 0, 0], 120, "not_finite"),
        (120, [0, -math.inf, 0], 120, "not_finite"),
        (math.nan, BURN, 120, "not_finite"),
        (120, BURN, math.nan, "not_finite"),
    ],
)
def test_a_refusal_gives_its_reason_and_changes_nothing(scenario, time_s, delta_v, now_s, cause):
    driver = Driver(scenario)
    driver.command(100, BURN)
    propellant = driver.propellant_kg
    outcome = driver.command(time_s, delta_v, now_s)
    assert (outcome.status, outcome.cause) == ("refused", cause)
    assert outcome.reason and not outcome.delta_v_mps.any()
    assert driver.propellant_kg == propellant
    assert driver.command(120, BURN).status == "fired"


@given(st.lists(st.floats(-50, 300), max_size=40))
def test_no_order_of_commands_shortens_a_dwell(times):
    driver = Driver(IDEAL)
    fired = [t for t in times if driver.command(t, BURN).status == "fired"]
    assert fired[:1] == times[:1]
    assert (np.diff(fired) >= 20 - 1e-6).all()


def test_a_disarmed_driver_fires_nothing():
    driver = Driver(IDEAL, armed=False)
    assert driver.command(0, BURN).cause == "disarmed"
    driver.arm()
    assert driver.command(1, BURN).status == "fired"
    driver.disarm()
    assert driver.command(30, BURN).cause == "disarmed"


def test_propellant_is_counted_until_it_runs_out():
    driver = Driver(replace(EQUIPPED, vehicle=vehicle_of(CENTRED, propellant_kg=0.25)))
    outcomes = [driver.command(20 * k, [0.5, 0, 0]) for k in range(3)]
    assert [o.cause for o in outcomes] == [None, None, "propellant"]
    used = 500 * -math.expm1(-1.0 / (220 * 9.80665))
    assert driver.propellant_kg == pytest.approx(0.25 - used, abs=1e-9)


def test_a_burn_that_rounds_to_nothing_is_refused():
    scenario = replace(EQUIPPED, thruster=Thruster(0, 0.5), errors=Errors(impulse_mps=0.001))
    assert Driver(scenario).command(0, [1e-5, 0, 0]).cause == "too_small"


@pytest.mark.parametrize("attitude", [(0, 0, 0, 0), (math.nan, 0, 0, 1)])
def test_a_broken_attitude_is_refused(attitude):
    assert Driver(EQUIPPED).command(0, BURN, attitude_xyzw=attitude).cause == "not_finite"


def test_a_restart_keeps_the_dwell_and_the_propellant(tmp_path):
    path = tmp_path / "new folder" / "driver.json"
    with closing(Driver(EQUIPPED, path)) as first:
        fired = first.command(100, BURN)
    with closing(Driver(EQUIPPED, path)) as second:
        assert second.propellant_kg == first.propellant_kg < 100
        assert second.last_fired.delta_v_mps.tolist() == fired.delta_v_mps.tolist()
        causes = [second.command(t, BURN).cause for t in (100, 119, 120)]
    assert causes == ["repeated", "dwell", None]


def test_a_burn_that_cannot_be_stored_does_not_fire(tmp_path):
    with closing(Driver(IDEAL, tmp_path / "driver.json")) as driver:
        (tmp_path / "driver.json.new").mkdir()
        assert driver.command(0, BURN).cause == "storage"
        assert driver.last_burn_s is None


def test_two_drivers_cannot_share_a_state_file(tmp_path):
    path = tmp_path / "driver.json"
    with closing(Driver(IDEAL, path)), pytest.raises(SetupError, match="another thruster driver"):
        Driver(IDEAL, path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: "", "Expecting value"),
        (lambda text: text[:40], "cannot read"),
        (lambda text: "[]", "cannot read"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2"),
        (lambda text: text.replace('"time_s": 0.0', '"time_s": NaN'), "not a finite number"),
        (lambda text: json.dumps({"format": 1}), "it lacks"),
    ],
)
def test_a_damaged_state_file_is_refused_and_kept(tmp_path, change, words):
    path = tmp_path / "driver.json"
    with closing(Driver(IDEAL, path)) as driver:
        driver.command(0, BURN)
    damaged = change(path.read_text())
    path.write_text(damaged)
    with pytest.raises(SetupError, match=words):
        Driver(IDEAL, path)
    assert path.read_text() == damaged
