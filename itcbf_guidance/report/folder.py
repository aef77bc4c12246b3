"""Writing to an output folder: nothing replaced unasked, no file half written, text kept text."""

import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

RUN_FILE = "run.json"
TRAJECTORY_FILE = "trajectory.csv"
OBSTACLES_FILE = "obstacles.csv"
DECISIONS_FILE = "decisions.csv"
CAMPAIGN_FILE = "campaign.json"
JOURNAL_FILE = "journal.jsonl"
RUNS_FILE = "runs.csv"
SUMMARY_FILE = "summary.json"
SCENARIOS_FOLDER = "scenarios"

# What `force` removes: a record, and what was made from it and would now be stale.
_REPLACED = (
    *(RUN_FILE, TRAJECTORY_FILE, OBSTACLES_FILE, DECISIONS_FILE),
    *(CAMPAIGN_FILE, JOURNAL_FILE, RUNS_FILE, SUMMARY_FILE),
    f"{SCENARIOS_FOLDER}/run_[0-9][0-9][0-9][0-9][0-9].json",
    *("report.html", "chaser.oem", "target.oem"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class RecordError(OSError):
    """A folder that does not hold a record which this release can read."""


def claim_folder(folder: Path | str, force: bool = False) -> Path:
    """Make `folder` ready for a new record. It must be absent or empty, unless `force` is set."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, and a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
    if force:
        for path in [path for pattern in _REPLACED for path in folder.glob(pattern)]:
            path.unlink()
    elif any(folder.iterdir()):
        raise FileExistsError(
            f"{folder} is not empty: choose another folder, or pass --force to replace its record"
        )
    return folder


def write_atomically(path: Path, text: str) -> None:
    """Replace `path` in one step, so that a reader or a kill finds the old text or the new."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(data, indent=1, allow_nan=False) + "\n")


def read_json(path: Path, known_format: int) -> dict[str, Any]:
    """One of our JSON files, in a format no newer than `known_format`."""
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise RecordError(f"{path.parent} holds no {path.name}") from None
    except ValueError as error:
        raise RecordError(f"{path} is not valid JSON: {error}") from None
    found = data.get("format") if isinstance(data, dict) else None
    if found not in range(1, known_format + 1):
        raise RecordError(f"{path} has format {found!r}; this release reads up to {known_format}")
    return data


def whole_lines(path: Path) -> str:
    """A file's text, less a last line that a kill cut short. Empty if there is no such file."""
    data = path.read_bytes() if path.exists() else b""
    return data[: data.rfind(b"\n") + 1].decode("utf-8", errors="replace")


def csv_text(text: str) -> str:
    """`text` on one line, behind an apostrophe if a spreadsheet would take it for a formula."""
    line = " ".join(text.splitlines())
    return f"'{line}" if line.lstrip(" ").startswith(_FORMULA_STARTS) else line


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def read_csv(path: Path) -> tuple[list[str], list[list[str]]]:
    """The header and the whole rows of a table."""
    header, *rows = list(csv.reader(io.StringIO(whole_lines(path)))) or [[]]
    return header, rows
