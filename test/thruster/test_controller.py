import math
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from itcbf_guidance.thruster.controller import Controller, Valves
from itcbf_guidance.thruster.errors import SetupError
from itcbf_guidance.thruster.firing_log import FiringLog, read_firings, read_log
from itcbf_guidance.thruster.packets import Ack, Cancel, Clock, Fire, Report, Result

S = 10**9
OLD_LOG = Path(__file__).parent / "data" / "firings_format_1.jsonl"
# Sent at 99 s, for a one-second burn at 100 s.
FIRE = Fire(5, 100 * S, 99 * S, 1.0, (S, 0, S // 2))
FIRED = Report(5, Result.FIRED, FIRE.on_times_ns)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "firings.jsonl"


@pytest.fixture
def boot(path):
    """boot(**valves): a controller that remembers only what its last life logged."""
    logs = []

    def start(**valves):
        if logs:
            logs.pop().close()
        logs.append(FiringLog(path))
        return Controller(Valves(**valves), logs[0])

    yield start
    logs.pop().close()


def test_a_burn_waits_for_its_time_and_is_reported_once_the_valves_shut(boot, path):
    controller = boot(delay_s=0.25)
    assert controller.handle(FIRE, 0.0) == [Ack(5)]
    assert controller.tick(0.99) == read_firings(path) == []
    assert controller.tick(1.0) == []
    assert [entry.time_s for entry in read_firings(path)] == [100]
    assert controller.handle(Cancel(5), 1.5) == [Ack(5)]
    assert controller.tick(2.2) == []
    assert controller.tick(2.25) == [FIRED]


def test_a_stepped_clock_fires_at_once(boot):
    controller = boot()
    controller.handle(replace(FIRE, rate=0.0), 0.0)
    assert controller.tick(0.0) == [FIRED]


def test_a_retry_after_a_restart_gets_the_first_report(boot, path):
    controller = boot()
    controller.handle(FIRE, 0.0)
    controller.tick(1.0)
    controller = boot()
    assert controller.handle(FIRE, 0.0) == [FIRED]
    assert controller.handle(replace(FIRE, number=4), 0.0) == [Report(4, Result.STALE)]
    assert controller.tick(9.0) == []
    assert len(read_firings(path)) == 1


def test_a_delayed_command_is_late_although_it_carries_an_old_time(boot):
    controller = boot()
    controller.handle(Clock(99 * S, 1.0), 0.0)
    assert controller.handle(FIRE, 1.1) == [Report(5, Result.LATE)]
    assert boot().handle(FIRE, 0.0) == [Report(5, Result.LATE)]


def test_a_clock_that_went_back_is_followed_after_a_while(boot):
    controller = boot()
    controller.handle(Clock(5000 * S, 1.0), 0.0)
    for tenth in range(1, 10):
        controller.handle(Clock(98 * S + tenth * S // 10, 1.0), tenth / 10)
    assert controller.handle(FIRE, 1.0) == [Ack(5)]


@pytest.mark.parametrize("order", [(FIRE, Cancel(5), FIRE), (Cancel(5), FIRE)])
def test_a_cancelled_burn_never_fires(boot, path, order):
    controller = boot()
    answers = [controller.handle(message, 0.0) for message in order]
    assert answers[-2:] == 2 * [[Report(5, Result.CANCELLED)]]
    assert controller.tick(9.0) == read_firings(path) == []


@pytest.mark.parametrize("rate", [math.nan, math.inf, -1.0])
def test_a_command_with_a_senseless_clock_is_ignored(boot, rate):
    assert boot().handle(replace(FIRE, rate=rate), 0.0) == []


def test_a_command_for_other_hardware_is_refused(boot):
    assert boot(min_on_times_s=(0, 0)).handle(FIRE, 0.0) == [Report(5, Result.WRONG_LAYOUT)]


def test_valves_have_a_minimum_on_time_a_thrust_error_and_may_be_dead():
    valves = Valves(min_on_times_s=(0.01,) * 3, thrust_error=0.02, dead=frozenset({2}))
    burns = [replace(FIRE, fire_at_ns=k, on_times_ns=(S, S // 200, S)) for k in range(200)]
    live, short, dead = zip(*map(valves.delivered_ns, burns), strict=True)
    assert not any(short + dead)
    assert 0.98 * S <= min(live) < 0.985 * S and 1.015 * S < max(live) <= 1.02 * S


@given(st.lists(st.tuples(st.sampled_from(["fire", "cancel", "tick", "boot"]), st.integers(1, 4))))
def test_each_burn_has_one_fate_whatever_arrives(tmp_path_factory, events):
    path = tmp_path_factory.mktemp("log") / "firings.jsonl"
    log = FiringLog(path)
    controller, answers = Controller(Valves(), log), []
    for step, (event, number) in enumerate(events):
        if event == "boot":
            log.close()
            log = FiringLog(path)
            controller = Controller(Valves(), log)
        elif event == "tick":
            answers += controller.tick(step / 2)
        else:
            fire = replace(FIRE, number=number, fire_at_ns=(99 + number) * S)
            answers += controller.handle(fire if event == "fire" else Cancel(number), step / 2)
    log.close()
    entries = read_log(path)
    numbers = [entry.number for entry in entries]
    assert numbers == sorted(set(numbers))
    reports = {a for a in answers if isinstance(a, Report) and a.result is not Result.STALE}
    assert reports <= {entry.report for entry in entries}


def test_a_log_of_format_1_is_read_even_with_a_torn_last_line(path):
    shutil.copy(OLD_LOG, path)
    with path.open("a") as file:
        file.write('{"format": 1, "number": 4')
    with closing(FiringLog(path)) as log:
        assert log.last.report == Report(40, Result.FIRED, (0, 1_004_000_000))
    assert path.read_bytes() == OLD_LOG.read_bytes()


@pytest.mark.parametrize("text", ["my notes\n", "my notes", '{"format": 2}\n', "[1]\n"])
def test_another_file_is_not_taken_for_a_log(path, text):
    path.write_text(text)
    with pytest.raises(SetupError, match="not an emulator's log"):
        FiringLog(path)
    assert path.read_text() == text
