"""The C controller of examples/controller, built here and run as a process on a real link.

CC names the compiler, and CFLAGS adds to its flags, such as -fsanitize=address,undefined.
"""

import io
import os
import random
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from worked_packets import packets_in_the_docs

from itcbf_guidance.thruster.conform.bench import Bench, Options
from itcbf_guidance.thruster.conform.session import Broken, Session
from itcbf_guidance.thruster.conform.verdicts import verdicts
from itcbf_guidance.thruster.emulator import local_urls
from itcbf_guidance.thruster.link import LinkSettings
from itcbf_guidance.thruster.packets import Cancel, Clock, Fire, Result
from itcbf_guidance.thruster.ports import PtyPort

SOURCE = Path(__file__).parents[2] / "examples" / "controller"
CC = os.environ.get("CC", "cc")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
needs_compiler = pytest.mark.skipif(not shutil.which(CC), reason="needs a C compiler")


def build(source, program, flags=STRICT):
    extra = shlex.split(os.environ.get("CFLAGS", ""))
    subprocess.run([CC, *flags, *extra, *source.glob("*.c"), "-o", program], check=True)
    return program


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return build(SOURCE, tmp_path_factory.mktemp("build") / "controller")


@contextmanager
def running(*command):
    """A process that has printed its first line, and must end cleanly when told to."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            process.first_line = process.stdout.readline()
            yield process
        finally:
            process.terminate()
            process.output = process.stdout.read()
    assert process.returncode == 0


@contextmanager
def on_udp(program, folder, *flags):
    """The process, with the driver's URL for it."""
    with running(program, "-n", 4, "-r", folder / "record", "-u", "127.0.0.1:0", *flags) as process:
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            process.url = f"{process.first_line.split()[-1]}?bind={spare.getsockname()[1]}"
        yield process


@contextmanager
def session_with(process):
    settings = LinkSettings(process.url)
    with closing(settings.open_driver_port()) as port:
        yield Session(port, settings)


def test_conform_passes_the_emulator(itcbf, tmp_path):
    ours, theirs = local_urls("serial", tmp_path)
    log = tmp_path / "firings.jsonl"
    with running(
        sys.executable, "-m", "itcbf_guidance", "emulator", "--link", theirs, "--log", log
    ):
        done = itcbf("conform", "--link", ours, "--zero-on-times")
    assert "17 passed, 0 failed, 0 unsure, 2 skipped" in done.stdout
    assert done.returncode == 0


@needs_compiler
def test_conform_passes_it_and_counts_its_pulses(itcbf, monkeypatch, program, tmp_path):
    monkeypatch.setattr("sys.stdin", io.StringIO("yes\n"))
    with on_udp(program, tmp_path) as process:
        done = itcbf("conform", "--link", process.url, "--pulse-thruster", 2)
    assert "17 passed, 0 failed, 0 unsure, 2 skipped" in done.stdout
    assert "rate 0 is inhibited" in done.stdout
    pulses = process.output.splitlines()
    assert all(line.endswith(" for 0 0 100000000 0") for line in pulses)
    assert f"fired on thruster 2: {len(pulses)}." in done.stdout
    assert done.returncode == 0


@needs_compiler
@pytest.mark.parametrize("headers", ["ccsds", "cfs_le", "cfs_be"])
def test_it_keeps_the_rules_on_a_serial_line_with_any_headers(program, tmp_path, headers):
    device, settings = tmp_path / "line", LinkSettings("", headers=headers)
    flags = "-n", 32, "-r", tmp_path / "record", "-s", device, "-H", headers, "-a"
    with closing(PtyPort(device)) as port, running(program, *flags):
        port.seconds_per_byte = 1e-5  # which makes it a stream
        bench = Bench(Session(port, settings), Options(thrusters=32))
        results = list(verdicts(bench, ["layout", "damaged", "stream"]))
        bench.session.set_clock(rate=0.0)
        burn = bench.session.burn(0, tuple(range(32)))
        assert bench.session.expect("FIRE", burn, Result.FIRED).on_times_ns == burn.on_times_ns
    assert [verdict.status for verdict in results] == ["PASS"] * 3


@needs_compiler
@pytest.mark.parametrize(
    ("rule", "file", "sound", "broken"),
    [
        ("retry", "tl_controller.c", "self->record.number) {", "self->record.number && 0) {"),
        (
            "cancel",
            "tl_controller.c",
            "refuse(self, number, TL_CANCELLED)",
            "acknowledge(self, number)",
        ),
        ("late", "tl_controller.c", "real_ns) > command->fire_at_ns", "real_ns) < 0"),
        ("stale", "tl_controller.c", "number < self->record.number ||", ""),
        ("damaged", "tl_packets.c", "if (tl_crc32(", "if (0 && tl_crc32("),
        (
            "heartbeat",
            "tl_controller.c",
            "TL_HEARTBEAT, &controller->record",
            "TL_HEARTBEAT, &(tl_report){0}",
        ),
    ],
)
def test_conform_fails_it_with_one_rule_broken(itcbf, tmp_path, rule, file, sound, broken):
    source = shutil.copytree(SOURCE, tmp_path / "source")
    text = (source / file).read_text()
    assert text.count(sound) == 1
    (source / file).write_text(text.replace(sound, broken))
    with on_udp(build(source, tmp_path / "broken", []), tmp_path) as process:
        flags = "--zero-on-times", "--thrusters", 4, "--rule", rule
        done = itcbf("conform", "--link", process.url, *flags)
    assert done.stdout.split()[:2] == ["FAIL", rule]
    assert done.returncode == 1


@needs_compiler
def test_it_fires_the_worked_burn_once_even_across_a_restart(program, tmp_path):
    outputs = []
    for _ in range(2):
        with on_udp(program, tmp_path) as process, session_with(process) as session:
            packet = packets_in_the_docs()["FIRE"]
            with session.quiet():
                while 7 not in session.fates:
                    session.port.write(packet)
                    session.wait(lambda: 7 in session.fates, share=0.2)
            assert session.fates[7].on_times_ns == (400_000_000, 0, 25_000_000, 0)
        outputs.append(process.output)
    assert outputs == ["fired 7 at 120000000000 ns for 400000000 0 25000000 0\n", ""]


@needs_compiler
def test_what_it_cannot_store_it_does_not_fire(program, tmp_path):
    with on_udp(program, tmp_path, "-a") as process, session_with(process) as session:
        (tmp_path / "record.new").mkdir()
        session.set_clock(rate=0.0)
        with pytest.raises(Broken, match="got ACK"):
            session.expect("FIRE", session.burn(0, (1, 2, 3, 4)), Result.FIRED)
    assert process.output == ""


@needs_compiler
def test_it_will_not_start_from_a_damaged_record(program, tmp_path):
    (tmp_path / "record").write_text("notes")
    command = [program, "-n", "4", "-r", tmp_path / "record", "-u", "127.0.0.1:0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert (done.returncode, (tmp_path / "record").read_text()) == (2, "notes")
    assert "damaged" in done.stderr


@needs_compiler
def test_noise_and_extreme_values_do_it_no_harm(program, tmp_path):
    draw = random.Random(0)
    times = [-(2**63), -1, 0, 2**63 - 1]
    rates = [0.0, 1.0, 5e-324, 1e308, -1.0, float("inf"), float("nan")]
    device, settings = tmp_path / "line", LinkSettings("")
    flags = "-n", 4, "-r", tmp_path / "record", "-s", device, "-a"
    with closing(PtyPort(device)) as port, running(program, *flags):
        session = Session(port, settings)
        for number in range(1, 41):
            fire = Fire(number, *draw.choices(times, k=2), draw.choice(rates), (0,) * 4)
            for message in (Clock(draw.choice(times), draw.choice(rates)), fire):
                packet = settings.framing.encode(message, 0)
                port.write(draw.randbytes(draw.randrange(700)) + packet[: draw.randrange(80)])
                port.write(packet)
            session.expect("CANCEL", Cancel(number), *Result)
        assert sorted(session.fates) == list(range(1, 41))
