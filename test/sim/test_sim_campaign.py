"""`itcbf campaign`, on real worker processes and a real Dask cluster."""

import json
import os
import shlex
import shutil
import signal
import socket
import sys
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest
from flights import hop, hop_file, obstacle
from mortal import Square
from processes import ENVIRONMENT, started, wait_until

from benchmarks import campaign_scaling
from benchmarks.campaign_scaling import finished_runs, results, worker_ids
from itcbf_guidance.cli.main import main
from itcbf_guidance.report.campaign_record import rate, read_campaign
from itcbf_guidance.report.record import read_run
from itcbf_guidance.sim.campaign.cluster import ClusterPool
from itcbf_guidance.sim.campaign.dispersion import Dispersion
from itcbf_guidance.sim.campaign.job import Job
from itcbf_guidance.sim.campaign.pool import LocalPool, Lost
from itcbf_guidance.sim.campaign.runner import run_campaign
from itcbf_guidance.thruster.setup import with_default_vehicle

RUNS = 6
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The arguments of a campaign, and its folder as one undisturbed worker leaves it."""
    folder = tmp_path_factory.mktemp("reference")
    arguments = ["campaign", str(hop_file(folder)), "--runs", str(RUNS), "--seed", "4"]
    assert main([*arguments, "--workers", "1", "--out", str(folder / "out")]) == 0
    return arguments, folder / "out"


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_summary_has_counts_rates_and_percentiles(reference):
    summary, rows = summary_in(reference[1]), results(reference[1])
    fuel = [float(row["delta_v_mps"]) for row in rows]
    assert [summary[key] for key in ("runs", "arrived", "violated")] == [RUNS, RUNS, 0]
    assert summary["violation_rate"]["high"] == pytest.approx(1 - 0.025 ** (1 / RUNS))
    assert (summary["delta_v_mps"]["min"], summary["delta_v_mps"]["max"]) == (min(fuel), max(fuel))
    assert len(set(fuel)) == RUNS
    assert 0 < summary["margin_m"]["p5"] <= summary["margin_m"]["p50"]
    assert summary["solve_time_s"]["max"] > 0
    assert (summary["speed_margin_mps"], summary["failures"]) == (None, [])


def test_confidence_bounds_are_clopper_and_pearsons():
    assert (rate(1, 10)["low"], rate(1, 10)["high"]) == pytest.approx((0.0025, 0.4450), abs=1e-4)
    assert (rate(0, 1000)["low"], rate(0, 1000)["high"]) == pytest.approx((0, 0.00368), abs=1e-5)
    assert rate(0, 0) == {"estimate": None, "low": 0, "high": 1, "confidence": 0.95}


def test_neither_a_second_worker_nor_its_death_changes_a_result(reference, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    _, same = campaign_scaling.compare(reference[0][1], 4)
    assert same


def test_a_campaign_whose_scenario_lacks_newer_keys_is_still_the_same(itcbf, reference, tmp_path):
    out = shutil.copytree(reference[1], tmp_path / "out")
    settings = json.loads((out / "campaign.json").read_text())
    del settings["scenario"]["faults"]["frozen_fixes"], settings["scenario"]["operator"]
    (out / "campaign.json").write_text(json.dumps(settings))
    assert itcbf(*reference[0], "--out", out).returncode == 0


def gone(process_id):
    try:
        with open(f"/proc/{process_id}/stat") as status:
            return status.read().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_campaign_resumes(itcbf, reference, tmp_path, number):
    arguments, out = reference[0], tmp_path / "out"
    with started("itcbf_guidance", *arguments, "--runs", 999, "--out", out) as process:
        wait_until(lambda: finished_runs(out) >= 1)
        os.kill(process.pid, signal.SIGSTOP)
        workers = worker_ids(process.pid)
        assert "another campaign is running" in itcbf(*arguments, "--out", out, "--force").stderr
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        os.kill(process.pid, signal.SIGCONT)
        shown, _ = process.communicate(timeout=60)
        wait_until(lambda: all(map(gone, workers)))
    assert "Traceback" not in shown
    assert ("to resume" in shown) == (number == signal.SIGINT)
    assert not summary_in(out)["complete"]
    journal = (out / "journal.jsonl").read_bytes()
    runs = max(RUNS, read_campaign(out).rows[-1].index + 1)
    (out / "journal.jsonl").write_bytes(journal + b'{"index":7,"se')

    assert itcbf(*arguments, "--runs", runs, "--out", out).returncode == 0
    assert (out / "journal.jsonl").read_bytes().startswith(journal)
    assert finished_runs(out) == runs
    assert results(out)[:RUNS] == results(reference[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--seed", "5"], "another seed"),
        (["--dwell", "40"], "another scenario"),
        (["--start-spread", "1", "0"], "another dispersion"),
        (["--set", "truth.error_draw=random"], "another dispersion"),
        (["--runs", "3"], "more than 3 runs"),
        (["--runs", "0"], "one or more"),
        (["--runs", "100001"], "limited to 100000"),
        (["--start-spread", "-1", "0"], "zero or more"),
        (["--obstacle-spread", "1e9", "0"], "scale of the orbit"),
        (["--workers", "2", "--scheduler", "x"], "not allowed with"),
    ],
)
def test_bad_input_exits_2_and_spares_the_campaign(itcbf, reference, change, message):
    arguments, out = reference
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    done = itcbf(*arguments, "--out", out, *change)
    assert done.returncode == 2
    assert message in done.stderr
    assert before == {path: path.read_bytes() for path in out.rglob("*.*")}


def test_each_failure_has_a_command_that_reproduces_it(itcbf, reference, tmp_path):
    out = tmp_path / "it's $(a) folder"
    shutil.copytree(reference[1], out)
    unseen = obstacle("=1+1", 15, (0, -10, 0), motion="hill_fixed", detected_at_s=9999)
    file = hop_file(tmp_path, obstacles=[unseen])
    done = itcbf("campaign", file, "--runs", 2, "--workers", 1, "--out", out, "--force")
    failures, row = summary_in(out)["failures"], read_campaign(out).rows[1]
    assert (done.returncode, len(failures), len(list(out.glob("scenarios/*")))) == (1, 2, 2)
    assert failures[1]["replay"] in done.stdout

    assert itcbf(*shlex.split(failures[1]["replay"])[1:], "--out", "again").returncode == 1
    run = read_run("again")
    assert (run.outcome, run.total_delta_v_mps) == ("violated", row.delta_v_mps)
    assert run.margins["obstacle =1+1"] == pytest.approx(row.margin_m, abs=1e-9)


def test_a_run_that_ended_in_an_error_is_counted_and_flown_again(itcbf, reference, tmp_path):
    out = shutil.copytree(reference[1], tmp_path / "out")
    first, *rest = (out / "journal.jsonl").read_text().splitlines(keepends=True)
    (out / "journal.jsonl").write_text("".join([first.replace('"arrived"', '"error"'), *rest]))
    summary = read_campaign(out).summary
    assert (summary["error"], summary["arrived"], len(summary["failures"])) == (1, RUNS - 1, 1)
    assert itcbf(*reference[0], "--out", out).returncode == 0
    assert (finished_runs(out), results(out)) == (RUNS + 1, results(reference[1]))


def test_a_run_that_raises_becomes_an_error_row_with_its_cause(tmp_path):
    # The driver refuses a vehicle so heavy that its burns outlast the dwell.
    fitted = with_default_vehicle(hop())
    heavy = replace(fitted, vehicle=replace(fitted.vehicle, mass_kg=1e9))
    with closing(LocalPool(1)) as pool:
        campaign = run_campaign(Job(heavy, 0, Dispersion()), 2, tmp_path, pool)
    assert [row.end_reason.partition(":")[0] for row in campaign.rows] == ["SetupError"] * 2
    assert (campaign.summary["error"], campaign.summary["delta_v_mps"]) == (2, None)
    assert campaign.summary["violation_rate"]["high"] == 1


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address and process, and a function that starts a worker for it."""
    pytest.importorskip("distributed", reason="needs the cluster extra")
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(kind, *arguments):
            command = started(f"distributed.cli.dask_{kind}", *arguments, *LOOPBACK, cwd=tmp_path)
            return stack.enter_context(command)

        scheduler = start("scheduler", "--port", 0, "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        alone = ("--no-nanny", "--nthreads", 1, "--local-directory", tmp_path)
        yield address, scheduler, lambda: start("worker", address, *alone)


def test_dask_gives_the_same_results_and_a_lost_worker_or_scheduler_loses_none(
    cluster, reference, tmp_path
):
    address, scheduler, start_worker = cluster
    workers, out = [start_worker() for _ in range(3)], tmp_path / "out"
    with closing(ClusterPool(address)) as pool:
        wait_until(lambda: pool.workers == 3)
        squares = dict(pool.map(Square(tmp_path, fatal=2), range(5)))
    assert not any(isinstance(result, Lost) for result in squares.values())
    assert sorted(square for square, _ in squares.values()) == [0, 1, 4, 9, 16]
    wait_until(lambda: sum(worker.poll() is None for worker in workers) == 2)

    command = ("itcbf_guidance", *reference[0], "--scheduler", address, "--out", out)
    with started(*command) as process:
        wait_until(lambda: finished_runs(out) >= 1)
        next(worker for worker in workers if worker.poll() is None).kill()
        shown, _ = process.communicate(timeout=120)
    assert process.returncode == 0, shown
    assert results(out) == results(reference[1])

    with started(*command, "--runs", 999) as process:
        wait_until(lambda: finished_runs(out) > RUNS)
        scheduler.kill()
        shown, _ = process.communicate(timeout=120)
    assert (process.returncode, "the cluster at" in shown) == (2, True), shown
    assert summary_in(out)["runs"] > RUNS


def test_an_address_where_no_scheduler_answers_exits_2(itcbf, reference, tmp_path, monkeypatch):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr("itcbf_guidance.sim.campaign.cluster._CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        done = itcbf(*reference[0], "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert done.returncode == 2
    assert "no Dask scheduler answers" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("address", ["", "bogus://127.0.0.1:1", "127.0.0.1:port", "127.0.0.1"])
def test_a_malformed_address_exits_2(itcbf, reference, address):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    done = itcbf(*reference[0], "--scheduler", address)
    assert (done.returncode, "scheduler" in done.stderr) == (2, True)


def test_without_dask_the_message_names_the_extra(itcbf, reference, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = itcbf(*reference[0], "--scheduler", "unused")
    assert (done.returncode, ".[cluster]" in done.stderr) == (2, True)
