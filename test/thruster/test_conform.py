"""The conformance tests, on a simulated wire and clock, so that load can be put in at will."""

import io
import math
import random
import socket
import zlib
from dataclasses import replace

import pytest

from itcbf_guidance.thruster.conform.bench import Bench, Options
from itcbf_guidance.thruster.conform.rules import RULES
from itcbf_guidance.thruster.conform.session import Session
from itcbf_guidance.thruster.conform.verdicts import NoAnswer, verdicts
from itcbf_guidance.thruster.controller import Controller, DriverClock, Valves
from itcbf_guidance.thruster.faults import FaultyWire, LinkFaults
from itcbf_guidance.thruster.link import LinkSettings
from itcbf_guidance.thruster.packets import Ack, Cancel, Clock, Fire, Heartbeat, Report, Result
from itcbf_guidance.thruster.reader import PacketReader

PULSE_NS = 100_000_000


class Log(list):
    last = property(lambda self: self[-1] if self else None)


class Unit:
    """A sound controller, as the port that leads to it. Subclasses each break one rule."""

    problem, seconds_per_byte = "", 1e-4
    controller_class = Controller

    def __init__(self, headers="ccsds", faults=None, stalls=(0, 0), batch_s=0.0, seed=0):
        self.settings = LinkSettings("simulated", headers=headers)
        self.framing, self.period_s = self.settings.framing, self.settings.timing.heartbeat_s
        self.wires = [FaultyWire(faults or LinkFaults(), f"{seed} {way}") for way in "io"]
        self.stalls, self.batch_s, self.random = stalls, batch_s, random.Random(seed)
        self.now_s = self.beat_s = self.wakes_s = 0.0
        self.log, self.sent = Log(), []
        self.reader = PacketReader(self.framing, commands=True)
        self.reset()

    def reset(self):
        self.controller = self.controller_class(Valves(min_on_times_s=(0,) * 4), self.log)

    def write(self, data):
        self.sent.append(data)
        self.wires[0].put(data, self.now_s)

    def read(self, wait_s):
        """Each end is stopped for up to 3 s, with its chance in `stalls`."""
        self.now_s += wait_s
        if self.now_s >= self.wakes_s:
            self.serve()
            self.wakes_s = self.now_s + self.batch_s + self.stall_s(self.stalls[1])
        self.now_s += self.stall_s(self.stalls[0])
        return b"".join(self.wires[1].take(self.now_s))

    def stall_s(self, chance):
        return 3 * self.random.random() ** 3 if self.random.random() < chance else 0.0

    def serve(self):
        answers = []
        for message in self.commands(b"".join(self.wires[0].take(self.now_s))):
            answers += self.handle(message)
        answers += self.tick()
        if self.now_s >= self.beat_s:
            self.beat_s = self.now_s + self.period_s
            answers.append(self.heartbeat())
        for answer in answers:
            self.wires[1].put(self.encode(answer), self.now_s)

    def commands(self, data):
        return self.reader.feed(data)

    def handle(self, message):
        return self.controller.handle(message, self.now_s)

    def tick(self):
        return self.controller.tick(self.now_s)

    def heartbeat(self):
        return Heartbeat(self.controller.last_number)

    def encode(self, answer):
        return self.framing.encode(answer, self.wires[1].packets)

    def conform(self, names=RULES, **options):
        session = Session(self, self.settings, lambda: self.now_s)
        self.bench = Bench(
            session, Options(**{"pulse_ns": PULSE_NS, "reset": self.reset} | options)
        )
        return {verdict.name: verdict for verdict in verdicts(self.bench, names)}


def not_passed(results):
    return {name: v.remark for name, v in results.items() if v.status != "PASS"}


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"headers": "cfs_be"},
        {"headers": "cfs_le", "batch_s": 0.5},
        *({"faults": LinkFaults(0.1, 0.1, 0.1, 0.1), "seed": seed} for seed in range(4)),
        *({"stalls": (0.03, 0.03), "seed": seed} for seed in range(4)),
    ],
)
def test_a_sound_controller_passes_on_a_slow_or_bad_wire_and_a_loaded_machine(conditions):
    unit = Unit(**conditions)
    assert not_passed(unit.conform()) == {}
    opened = [entry for entry in unit.log if any(entry.delivered_ns)]
    assert len(opened) == unit.bench.pulses_fired > 0
    assert {entry.delivered_ns for entry in opened} == {(PULSE_NS, 0, 0, 0)}


@pytest.mark.parametrize("seed", range(3, 7))
@pytest.mark.parametrize("stalls", [(1, 0), (0, 0.1)])
def test_a_machine_too_busy_to_time_anything_fails_no_sound_controller(stalls, seed):
    statuses = {verdict.status for verdict in Unit(stalls=stalls, seed=seed).conform().values()}
    assert statuses <= {"PASS", "UNSURE"}


def test_each_rule_can_be_tested_alone_straight_after_another():
    unit = Unit()
    for name in RULES:
        assert not_passed(unit.conform(["delayed"]) | unit.conform([name], thrusters=4)) == {}


class SlowHeartbeat(Unit):
    def reset(self):
        super().reset()
        self.period_s = 0.5


class BlankHeartbeat(Unit):
    def heartbeat(self):
        return Heartbeat(0)


class AnyLayout(Unit):
    def handle(self, message):
        if isinstance(message, Fire):
            message = replace(message, on_times_ns=(*message.on_times_ns, 0, 0, 0, 0)[:4])
        return super().handle(message)


class FiresAtOnce(Unit):
    def tick(self):
        return self.controller.tick(self.now_s + 1e4)


class FiresEarly(Unit):
    def tick(self):
        return self.controller.tick(self.now_s + 0.3)


class FiresTardily(Unit):
    def tick(self):
        return self.controller.tick(self.now_s - 0.8)


class NeedsTheLink(Unit):
    heard_s = 0.0

    def handle(self, message):
        self.heard_s = self.now_s
        return super().handle(message)

    def tick(self):
        return super().tick() if self.now_s < self.heard_s + 0.3 else []


class ReportsOnlyWhenAsked(Unit):
    def tick(self):
        super().tick()
        return []


class ReportsAtOpening(Unit):
    def tick(self):
        answers = super().tick()
        if self.controller._burning_until:
            self.controller._burning_until = self.now_s
        return answers


class ForgetsWhatFired(Unit):
    def handle(self, message):
        last = self.log.last
        if isinstance(message, Fire) and last and last.report.on_times_ns:
            self.log.append(replace(last, number=last.number - 1, delivered_ns=()))
        return super().handle(message)


class OnlyPretendsToCancel(Unit):
    def handle(self, message):
        waiting = self.controller._waiting
        answers = super().handle(message)
        if isinstance(message, Cancel) and waiting and waiting.fire_at_ns < self.soon_ns:
            self.controller._waiting = waiting
        if isinstance(message, Clock):
            self.soon_ns = message.now_ns + 10**10
        return answers


class ForgetsACancel(Unit):
    def handle(self, message):
        if isinstance(message, Cancel) and not self.controller._waiting:
            return [Report(message.number, Result.CANCELLED)]
        return super().handle(message)


class FiresLateBurns(Unit):
    def handle(self, message):
        if isinstance(message, Fire) and 0 < message.now_ns - message.fire_at_ns < 10**8:
            message = replace(message, fire_at_ns=message.now_ns + 10**8)
        return super().handle(message)


class TrustsEveryReading(Unit):
    def handle(self, message):
        if isinstance(message, Clock | Fire):
            self.controller._clock = DriverClock()
        return super().handle(message)


class NeverSetsBack(Unit):
    def handle(self, message):
        self.controller._clock._resync_at = math.inf
        return super().handle(message)


class AcknowledgesStale(Unit):
    def handle(self, message):
        answers = super().handle(message)
        return [Ack(a.number) if a == Report(a.number, Result.STALE) else a for a in answers]


class KeepsTheFirstBurn(Unit):
    def handle(self, message):
        waiting = self.controller._waiting
        if isinstance(message, Fire) and waiting and message.number > waiting.number:
            return [Ack(message.number)]
        return super().handle(message)


class Framed(Unit):
    """Trusts each length that it reads, and so waits for ever behind a packet cut short."""

    held = b""

    def commands(self, data):
        self.held, packets = self.held + data, []
        while len(self.held) >= (size := int.from_bytes(self.held[4:6], "big") + 7):
            packets.append(self.framing.decode(self.received(self.held[:size])))
            self.held = self.held[size:]
        return filter(None, packets)

    def received(self, packet):
        return packet


class NoCrc(Framed):
    def received(self, packet):
        return packet[:-4] + zlib.crc32(packet[:-4]).to_bytes(4, "big")


class DropsRepeatedCounts(Framed):
    count = b""

    def received(self, packet):
        repeated, self.count = packet[2:4] == self.count, packet[2:4]
        return b"" if repeated else packet


class IgnoresTheRate(Unit):
    def handle(self, message):
        return super().handle(replace(message, rate=1.0) if hasattr(message, "rate") else message)


class Volatile(Unit):
    def reset(self):
        self.log.clear()
        super().reset()


class FixedCount(Unit):
    def encode(self, answer):
        return self.framing.encode(answer, 0)


BROKEN = {
    SlowHeartbeat: "heartbeat",
    BlankHeartbeat: "heartbeat",
    AnyLayout: "layout",
    FiresAtOnce: "hold",
    FiresEarly: "fire",
    FiresTardily: "fire",
    NeedsTheLink: "fire",
    ReportsOnlyWhenAsked: "fire",
    ReportsAtOpening: "valves",
    ForgetsWhatFired: "retry",
    OnlyPretendsToCancel: "cancel",
    ForgetsACancel: "overtake",
    FiresLateBurns: "late",
    TrustsEveryReading: "delayed",
    AcknowledgesStale: "stale",
    KeepsTheFirstBurn: "replace",
    NoCrc: "damaged",
    Framed: "stream",
    DropsRepeatedCounts: "ignored",
    NeverSetsBack: "setback",
    IgnoresTheRate: "rate",
    Volatile: "reset",
    FixedCount: "count",
}


def test_every_rule_has_a_controller_that_breaks_it():
    assert set(BROKEN.values()) == set(RULES)


@pytest.mark.parametrize(("unit", "rule"), BROKEN.items())
def test_a_controller_that_breaks_a_rule_fails_it(unit, rule):
    assert unit().conform([rule])[rule].status == "FAIL"


def test_with_zero_on_times_no_packet_asks_for_any_even_if_its_crc_goes_unchecked():
    unit = Unit()
    results = unit.conform(pulse_ns=0)
    assert not_passed(results) == {"valves": "on-times are zero"}
    fires = [packet for packet in unit.sent if packet[7:8] == b"\x02"]
    assert len(fires) > 50
    assert not any(byte for packet in fires for byte in packet[46:-4])


def test_a_pulse_is_never_left_waiting_for_long():
    unit = Unit()
    unit.conform()
    fires = [m for m in map(unit.framing.decode, unit.sent) if isinstance(m, Fire)]
    leads_s = [(f.fire_at_ns - f.now_ns) / 1e9 / f.rate for f in fires if any(f.on_times_ns)]
    assert 0 < max(leads_s) <= 1


def test_an_interrupt_cancels_the_held_burn():
    class Interrupted(Unit):
        done = False

        def read(self, wait_s):
            if self.controller._waiting and not self.done:
                self.done = True
                raise KeyboardInterrupt
            return super().read(wait_s)

    unit = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        unit.conform(["fire"], thrusters=4)
    assert [entry.result for entry in unit.log] == [Result.CANCELLED]


def test_an_inhibited_controller_is_neither_passed_nor_failed():
    class Inhibited(Unit):
        def handle(self, message):
            answers = super().handle(message)
            if waiting := self.controller._waiting:
                self.controller._settle(waiting, Result.INHIBITED)
                return [self.log.last.report]
            return answers

    results = Inhibited().conform()
    assert {verdict.status for verdict in results.values()} == {"PASS", "UNSURE"}
    assert "INHIBITED" in results["fire"].remark


def test_the_wrong_headers_are_named_as_a_likely_cause():
    unit = Unit("cfs_le")
    unit.settings = LinkSettings("simulated")
    with pytest.raises(NoAnswer, match="the headers"):
        unit.conform()


@pytest.mark.parametrize("typed", ["", "\n", "no\n", "y\n"])
def test_nothing_is_sent_without_a_yes(itcbf, monkeypatch, typed):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    with socket.create_server(("127.0.0.1", 0)) as server:
        done = itcbf("conform", "--link", f"socket://127.0.0.1:{server.getsockname()[1]}")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert done.returncode == 2
    assert "OPENS THRUSTER 0" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--thrusters", "33"], "from 1 to 32"),
        (["--thrusters", "4", "--pulse-thruster", "4"], "from 0 to 3"),
        (["--pulse", "60"], "an on-time from"),
        (["--pulse", "1", "--zero-on-times"], "not allowed with"),
        (["--rule", "nonsense"], "invalid choice"),
        (["--apids", "0x800", "1"], "an APID is from"),
    ],
)
def test_bad_input_is_named(itcbf, arguments, words):
    done = itcbf("conform", "--link", "loop://", "--yes", *arguments)
    assert done.returncode == 2
    assert words in done.stderr
