"""Fixtures for every test: the reference folder, the auditor, and the `itcbf` command."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

# Before NumPy loads, here and in every child process.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts a background job with Ctrl-C ignored, and the tests' children would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the repository."""
    if not (SHARED / "published").is_dir():
        pytest.skip("needs the reference folder ../shared")
    return SHARED


@pytest.fixture(scope="session")
def audit():
    """audit(run_folder): the independent auditor's findings, on the scenario that was flown."""
    from audit import audit_folder

    return audit_folder


@pytest.fixture
def audited(audit, tmp_path):
    """`simulate`, with the auditor's second opinion."""
    from itcbf_guidance import simulate

    def run(scenario, **options):
        flown = simulate(scenario, out=tmp_path / "audited", force=True, **options)
        assert audit(tmp_path / "audited")["faults"] == []
        return flown

    return run


@pytest.fixture
def itcbf(capsys, monkeypatch, tmp_path):
    """itcbf(*arguments): the command, run in this process with `tmp_path` as its folder."""
    from itcbf_guidance.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        argv = [str(argument) for argument in arguments]
        try:
            status = main(argv)
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(argv, status, *capsys.readouterr())

    return run
