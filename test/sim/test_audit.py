"""The shipped auditor, as a command, and its independence of the package."""

import json
import subprocess
import sys
from pathlib import Path

from flights import docking, fly

ROOT = Path(__file__).resolve().parents[2]
WITHOUT_THE_PACKAGE = (
    "import runpy, sys; sys.modules['itcbf_guidance'] = None; "
    "runpy.run_module('audit', run_name='__main__')"
)


def test_it_passes_a_good_run_without_importing_the_package(tmp_path):
    fly(docking([0, -0.5, 0], [0, 0.07, 0]), out=tmp_path)
    command = [sys.executable, "-c", WITHOUT_THE_PACKAGE, tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["arrived"]


def test_it_does_not_take_the_records_word(audit, tmp_path):
    fly(docking([0, -5, 0], [0, 0, 0]), {0: (0, 0, 1e-4), 4: (0, 0, -1e-4)}, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    record |= {"outcome": "arrived", "total_delta_v_mps": 1.0}
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert audit(tmp_path)["faults"] == [
        "impulse at 4.0 s comes 4.0 s after the one before",
        "total_delta_v_mps is not the sum of the applied impulses",
        "the run says it arrived, and it did not",
    ]
