"""Run folders: what is written reads back, nothing is overwritten, and text stays text."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from flights import decision, fly, obstacle, scenario

from itcbf_guidance.report.folder import RecordError
from itcbf_guidance.report.record import read_run
from itcbf_guidance.report.recorder import RunRecorder
from itcbf_guidance.report.summary import print_summary

NAMES = ["=1+1", '@a,"b"', "-2", "<script>", "'é_m"]


def recorded(folder):
    obstacles = [obstacle(name, 5, (0, -100 - 20 * i, 0)) for i, name in enumerate(NAMES)]

    def note(plant):
        plant.note(decision(plant.time_s, reason="=HYPERLINK(1)\nsecond line"))

    return fly(scenario(obstacles=obstacles), {20: (0, 0.1, 0)}, 7, folder, each=note)


def test_a_folder_reads_back_as_the_run_that_was_flown(tmp_path):
    flown, read = recorded(tmp_path), read_run(tmp_path)
    for name in ("scenario", "seed", "outcome", "end_reason", "complete", "impulses", "margins"):
        assert getattr(read, name) == getattr(flown, name)
    assert read.trajectory.time_s.tolist() == list(range(0, 401, 2))
    assert read.trajectory.hill == pytest.approx(flown.trajectory.hill, abs=1e-9)
    assert read.trajectory.target == pytest.approx(flown.trajectory.target, abs=1e-5)
    assert list(read.trajectory.margins) == [f"obstacle {name}" for name in NAMES]
    assert read.obstacle_paths.position_m == pytest.approx(
        flown.obstacle_paths.position_m, abs=1e-4
    )
    assert len(read.decisions) == 201
    assert read.decisions[3] == flown.decisions[3]._replace(reason="=HYPERLINK(1) second line")


def test_no_cell_of_any_table_is_a_formula(tmp_path):
    recorded(tmp_path)
    cells = set()
    for path in tmp_path.glob("*.csv"):
        with open(path, newline="", encoding="utf-8") as file:
            cells.update(cell for row in csv.reader(file) for cell in row)
    assert {"'=1+1", "'-2", "<script>", "margin_obstacle =1+1_m"} <= cells
    assert all(np.isfinite(float(cell)) for cell in cells if cell.startswith(tuple("=+-@")))


def test_a_folder_with_anything_in_it_is_replaced_only_by_force(tmp_path):
    recorded(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_text("stale")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(FileExistsError, match="--force"):
        RunRecorder(scenario(), 0, tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    RunRecorder(scenario(), 9, tmp_path, force=True)
    assert read_run(tmp_path).seed == 9
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()


def test_a_record_is_readable_from_the_start_and_marked_incomplete(tmp_path):
    RunRecorder(scenario(obstacles=[obstacle()]), 0, tmp_path)
    run = read_run(tmp_path)
    assert (run.outcome, run.complete, len(run.trajectory.time_s)) == ("aborted", False, 0)


def test_tables_that_were_cut_short_are_read_up_to_the_cut(tmp_path):
    recorded(tmp_path)
    for path in tmp_path.glob("*.csv"):
        path.write_bytes(path.read_bytes()[:-9])
    run = read_run(tmp_path)
    assert (len(run.trajectory.time_s), len(run.decisions)) == (200, 200)
    assert run.obstacle_paths.position_m.shape == (200, 5, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "holds no run.json"),
        ("{", "not valid JSON"),
        ("[]", "format None"),
        ('{"format": 2}', "format 2"),
        ('{"format": 1}', "lacks the key 'scenario'"),
        ('{"format": 1, "scenario": 3}', "damaged"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(tmp_path, text, message):
    if text is not None:
        (tmp_path / "run.json").write_text(text)
    with pytest.raises(RecordError, match=message):
        read_run(tmp_path)


def test_many_obstacles_share_one_column_and_keep_their_own_least_margins(tmp_path):
    obstacles = [obstacle(f"o{i}", 5, (0, -520 - i, 0), motion="hill_fixed") for i in range(40)]
    fly(scenario(obstacles=obstacles), out=tmp_path)
    run = read_run(tmp_path)
    assert list(run.trajectory.margins) == ["obstacles"]
    assert run.trajectory.margins["obstacles"].min() == pytest.approx(15, abs=0.1)
    assert run.margins["obstacle o39"] == pytest.approx(54, abs=0.1)


def test_an_uncertified_action_is_loud_in_the_log_the_record_and_the_summary(
    tmp_path, caplog, capsys
):
    def note(plant):
        trouble = 10 <= plant.time_s < 20
        alerts = ("the fixes contradict their bounds",) * trouble
        plant.note(decision(plant.time_s, reason="boxed in", certified=not trouble, alerts=alerts))

    run = fly(scenario(), out=tmp_path, each=note)
    written = json.loads((tmp_path / "run.json").read_text())
    assert written["uncertified_decisions"] == 5
    assert written["alerts"] == [
        {"time_s": 10, "text": "the fixes contradict their bounds"},
        {"time_s": 10, "text": "UNCERTIFIED coast: boxed in"},
    ]
    assert "UNCERTIFIED coast: boxed in" in caplog.text
    assert print_summary(run, Path("my runs")) == 1
    shown = capsys.readouterr().out
    assert "UNCERTIFIED    5 decisions" in shown
    assert "itcbf report 'my runs'" in shown


def test_the_summary_lets_no_text_act_on_the_terminal(capsys):
    print_summary(fly(scenario(), each=lambda plant: plant.alert("a\x1b[2Jb")), None)
    shown = capsys.readouterr().out
    assert "a\\x1b[2Jb" in shown
    assert "and 195 more" in shown
