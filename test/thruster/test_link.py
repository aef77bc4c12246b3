"""The driver and the emulator, stepped in turn in one process, over real ptys and sockets."""

import json
import shutil
import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from vehicles import EQUIPPED, IDEAL

from itcbf_guidance.thruster.controller import Valves
from itcbf_guidance.thruster.driver import Driver
from itcbf_guidance.thruster.emulator import Emulator, local_urls
from itcbf_guidance.thruster.errors import SetupError
from itcbf_guidance.thruster.faults import LinkFaults
from itcbf_guidance.thruster.firing_log import FiringLog, read_firings
from itcbf_guidance.thruster.link import Link, LinkSettings
from itcbf_guidance.thruster.packets import Framing, Heartbeat, Report, Result

BURN = np.array([0.1, -0.2, 0.05])
OLD_STATE = Path(__file__).parent / "data" / "driver_state_format_1.json"


class Bench:
    def __init__(self, folder, kind, headers="ccsds"):
        self.urls, self.headers = local_urls(kind, folder), headers
        self.log, self.state = folder / "firings.jsonl", folder / "driver.json"
        self.near, self.far = ExitStack(), ExitStack()
        self.emulator, self.rate, self.started = None, 0, time.monotonic()

    def start_driver(self, rate=0, **options):
        self.near.close()
        self.rate, self.link = rate, Link(LinkSettings(self.urls[0], headers=self.headers), rate)
        self.driver = Driver(EQUIPPED, self.state, self.link, **options)
        return self.near.enter_context(closing(self.driver))

    def start_emulator(self, valves=None, **faults):
        self.far.close()
        log = self.far.enter_context(closing(FiringLog(self.log)))
        settings = LinkSettings(self.urls[1], headers=self.headers)
        self.emulator = Emulator(settings, log, valves or Valves(), LinkFaults(**faults))
        self.far.enter_context(closing(self.emulator))

    @property
    def now_s(self):
        return (time.monotonic() - self.started) * self.rate

    def run_until(self, done, driver=True):
        deadline, outcomes = time.monotonic() + 20, []
        while not done():
            assert time.monotonic() < deadline
            if self.emulator:
                self.emulator.step()
            if driver:
                outcomes += self.driver.poll(self.now_s, wait_s=0.001)
        return outcomes

    def outcomes(self):
        return self.run_until(lambda: not self.driver.in_flight)

    def connect(self, rate=0, **options):
        self.start_emulator(**options)
        self.start_driver(rate, armed=True)
        self.run_until(lambda: self.link.up)
        return self.driver

    def fired_s(self):
        return [entry.time_s for entry in read_firings(self.log)]

    def close(self):
        self.near.close()
        self.far.close()


@pytest.fixture(params=["serial", "udp"])
def bench(request, tmp_path):
    with closing(Bench(tmp_path, request.param)) as bench:
        yield bench


@pytest.fixture
def udp(tmp_path):
    with closing(Bench(tmp_path, "udp")) as bench:
        yield bench


@pytest.mark.parametrize("headers", ["ccsds", "cfs_le", "cfs_be"])
def test_a_burn_is_sent_fired_and_reported(bench, headers):
    bench.headers = headers
    driver = bench.connect()
    assert driver.command(0, BURN).status == "sent"
    (outcome,) = bench.outcomes()
    assert (outcome.status, bench.fired_s()) == ("fired", [0])
    assert outcome.delta_v_mps.tolist() == Driver(EQUIPPED).command(0, BURN).delta_v_mps.tolist()


def test_on_a_link_the_driver_starts_disarmed(udp):
    assert udp.start_driver().command(0, BURN).cause == "disarmed"


def test_a_burn_is_on_the_disk_before_it_is_sent(udp):
    driver = udp.connect()
    blocker = udp.state.with_name("driver.json.new")
    blocker.mkdir()
    sent = udp.link.counters["sent"]
    assert driver.command(0, BURN).cause == "storage"
    assert udp.link.counters["sent"] == sent
    blocker.rmdir()
    driver.command(1, BURN)
    assert [burn["time_s"] for burn in json.loads(udp.state.read_text())["in_flight"]] == [1]


def test_a_dead_thruster_shows_in_the_report(udp):
    udp.connect(valves=Valves(dead=frozenset({0}))).command(0, BURN)
    np.testing.assert_allclose(udp.outcomes()[0].delta_v_mps, [0.05, -0.2, 0.05], atol=1e-4)


def test_a_stepped_clock_waits_for_an_emulator_that_starts_late(bench):
    bench.start_driver(armed=True).command(0, BURN)
    bench.run_until(lambda: bench.link.counters["retries"] > 1)
    bench.start_emulator()
    assert [o.status for o in bench.outcomes()] == ["fired"]


def test_a_running_clock_does_not_wait_for_a_link_that_is_down(bench):
    outcome = bench.start_driver(rate=1, armed=True).command(1, BURN, 0)
    assert (outcome.cause, outcome.reason) == ("link", bench.link.problem)


@pytest.mark.parametrize("restart", ["driver", "emulator", "both"])
def test_a_restart_between_firing_and_report_replays_nothing(bench, restart):
    bench.connect().command(0, BURN)
    bench.run_until(bench.fired_s, driver=False)
    if restart != "driver":
        bench.start_emulator()
    if restart != "emulator":
        bench.start_driver(armed=True)
    assert [bench.driver.command(t, BURN).cause for t in (0, 19)] == ["repeated", "dwell"]
    assert [o.status for o in bench.outcomes()] == ["fired"]
    assert bench.fired_s() == [0]


def test_a_burn_is_held_until_its_time_and_outlives_a_restart_of_the_emulator(bench):
    driver = bench.connect(rate=20)
    time_s = round(bench.now_s) + 19
    driver.command(time_s, BURN, bench.now_s)
    bench.run_until(lambda: bench.now_s > time_s - 17)
    bench.start_emulator()
    bench.run_until(bench.fired_s)
    assert bench.now_s >= time_s
    assert [o.status for o in bench.outcomes()] == ["fired"]


def test_a_burn_that_misses_its_time_is_refused_and_frees_the_dwell(udp):
    driver = udp.connect(rate=1)
    driver.command(udp.now_s - 0.2, BURN, udp.now_s)
    assert [o.cause for o in udp.outcomes()] == ["late"]
    assert (driver.last_burn_s, driver.propellant_kg, udp.fired_s()) == (None, 100, [])


@pytest.mark.parametrize("how", ["disarm", "rearm", "restart"])
def test_disarming_cancels_a_burn_that_has_not_started(udp, how):
    driver = udp.connect(rate=1)
    driver.command(udp.now_s + 15, BURN, udp.now_s)
    udp.emulator.step()
    if how == "restart":
        udp.start_driver(rate=1)
    else:
        driver.disarm()
    if how == "rearm":
        driver.arm()
    assert [o.cause for o in udp.outcomes()] == ["disarmed"]
    assert udp.fired_s() == []


def test_a_disconnect_is_noticed_and_mended(bench):
    driver = bench.connect(disconnects_s=((0.5, 1.5),))
    bench.run_until(lambda: not bench.link.up)
    assert bench.link.problem
    driver.command(0, BURN)
    assert [o.status for o in bench.outcomes()] == ["fired"]
    assert (bench.link.problem, bench.fired_s()) == ("", [0])


def test_a_lost_state_file_does_not_make_new_burns_look_old(udp):
    udp.connect().command(0, BURN)
    udp.outcomes()
    udp.state.unlink()
    udp.start_driver(armed=True).command(50, BURN)
    udp.outcomes()
    assert udp.fired_s() == [0, 50]


def test_a_state_file_of_format_1_is_resumed(udp):
    shutil.copy(OLD_STATE, udp.state)
    with pytest.raises(SetupError, match="still in flight"):
        Driver(EQUIPPED, udp.state)
    udp.start_emulator()
    driver = udp.start_driver(armed=True)
    assert (driver.last_fired.time_s, driver.last_burn_s) == (100, 140)
    np.testing.assert_allclose(udp.outcomes()[0].delta_v_mps, [0.1, 0, 0], atol=2e-4)
    assert driver.propellant_kg == pytest.approx(99.5 - 50 / (220 * 9.80665))


def send_to_driver(bench, message, host, port):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((host, port))
        packet = Framing(bench.headers).encode(message, 0)
        sender.sendto(packet, ("127.0.0.1", int(bench.urls[0].split("=")[1])))


def peer_port(bench):
    return int(bench.urls[1].split("=")[1])


@pytest.mark.parametrize(
    ("headers", "host", "same_port", "taken"),
    [
        ("ccsds", "127.0.0.1", True, 1),
        ("ccsds", "127.0.0.1", False, 0),
        ("ccsds", "127.0.0.2", True, 0),
        ("cfs_le", "127.0.0.1", False, 1),
        ("cfs_le", "127.0.0.2", True, 0),
    ],
)
def test_udp_takes_packets_from_its_peer_alone(udp, headers, host, same_port, taken):
    udp.headers = headers
    udp.start_driver()
    send_to_driver(udp, Heartbeat(0), host, peer_port(udp) if same_port else 0)
    udp.link.listen(wait_s=10)
    assert udp.link.counters["received"] == taken


def test_udp_binds_to_loopback_alone(udp):
    udp.start_driver()
    port = int(udp.urls[0].split("=")[1])
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", port))  # which fails if the driver holds every address
        with pytest.raises(SetupError, match=f"cannot bind 127.0.0.1:{port}"):
            Link(LinkSettings(udp.urls[0]), 0)


@pytest.mark.parametrize("on_times_ns", [(1, 2), (2**63,) * 12])
def test_an_impossible_report_still_counts_as_a_firing(udp, on_times_ns):
    udp.start_driver(armed=True).command(0, BURN)
    number = json.loads(udp.state.read_text())["last_number"]
    send_to_driver(udp, Report(number, Result.FIRED, on_times_ns), "127.0.0.1", peer_port(udp))
    (outcome,) = udp.outcomes()
    assert "impossible" in outcome.reason
    np.testing.assert_allclose(outcome.delta_v_mps, BURN, atol=1e-4)


def test_a_pyserial_url_that_echoes_is_no_controller():
    with closing(Link(LinkSettings("loop://"), 1)) as link:
        deadline = time.monotonic() + 20
        while not link.counters["rejected_bytes"] and time.monotonic() < deadline:
            link.beat(0.0)
            link.listen(wait_s=0.01)
        assert link.counters["rejected_bytes"] > 0
        assert not link.up


@pytest.mark.parametrize(
    "url",
    ["", "nonsense://x", "udp://127.0.0.1:1", "udp://127.0.0.1?bind=1", "udp://127.0.0.1:1?bind=x"],
)
def test_a_bad_url_is_refused(url):
    with pytest.raises(SetupError):
        Link(LinkSettings(url), 1)


def test_a_link_needs_a_vehicle_and_a_state_file(tmp_path):
    with closing(Link(LinkSettings("loop://"), 1)) as link:
        with pytest.raises(SetupError, match="vehicle"):
            Driver(IDEAL, tmp_path / "driver.json", link)
        with pytest.raises(SetupError, match="state file"):
            Driver(EQUIPPED, None, link)
