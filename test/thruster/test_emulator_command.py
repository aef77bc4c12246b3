import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from benchmarks.link_faults import measure
from itcbf_guidance.thruster.faults import FaultyWire, LinkFaults
from itcbf_guidance.thruster.ports import PtyPort


@pytest.mark.parametrize("kind", ["serial", "udp"])
def test_faults_and_kills_neither_double_a_burn_nor_shorten_a_dwell(tmp_path, kind):
    tally = measure(tmp_path, kind, rate=0, commands=100, chance=0.1, kills=2)
    assert tally.safe
    assert tally.fired == 100
    assert tally.retries > 10


def test_the_same_holds_on_a_running_clock(tmp_path):
    tally = measure(tmp_path, "udp", rate=200, commands=30, chance=0.1)
    assert tally.safe
    assert tally.fired


@pytest.mark.parametrize(
    ("fault", "at_once", "later"),
    [("drop", 0, 0), ("double", 2, 0), ("late", 0, 1), ("corrupt", 1, 0)],
)
def test_each_fault_does_what_it_says(fault, at_once, later):
    wire = FaultyWire(LinkFaults(**{fault: 1.0}), "seed")
    wire.put(b"a packet", 0.0)
    first, second = wire.take(0.0), wire.take(1.0)
    assert (len(first), len(second), wire.injected[fault]) == (at_once, later, 1)
    assert all((packet == b"a packet") == (fault != "corrupt") for packet in first + second)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_with_no_arguments_it_serves_a_pty_until_stopped(tmp_path, stop):
    command = [sys.executable, "-m", "itcbf_guidance", "emulator"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "thruster.pty" in process.stdout.readline()
            assert (tmp_path / "thruster.pty").is_char_device()
            process.send_signal(stop)
            assert process.wait(timeout=20) == 0
        finally:
            process.kill()
    assert os.listdir(tmp_path) == ["firings.jsonl"]


def test_a_killed_emulators_link_never_leads_to_another_terminal(tmp_path):
    command = [sys.executable, "-m", "itcbf_guidance", "emulator"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    with closing(PtyPort(tmp_path / "other.pty")):
        assert (tmp_path / "thruster.pty").is_symlink()
        assert not (tmp_path / "thruster.pty").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--drop", "10"], "fraction from 0 to 1"),
        (["--disconnect", "1", "nan"], "number of seconds"),
        (["--apids", "0x800", "1"], "an APID is from"),
        (["--link", "udp://127.0.0.1"], "udp://PEER:PORT"),
        (["--link", "pty:notes.txt"], "is a file"),
        (["--link", "pty:shortcut"], "is a file"),
        (["--log", "notes.txt"], "not an emulator's log"),
        (["station_docking", "--dead-thruster", "12"], "from 0 to 11"),
        (["no_such_scenario"], "no such file"),
    ],
)
def test_bad_input_is_named_and_harms_nothing(itcbf, tmp_path, arguments, words):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "shortcut").symlink_to("notes.txt")
    done = itcbf("emulator", *arguments)
    assert (done.returncode, (tmp_path / "shortcut").read_text()) == (2, "mine")
    assert words in done.stderr
