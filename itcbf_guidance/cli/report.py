"""`itcbf report`: a page for a run, for several runs, or for a campaign."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .status import OK, UsageError

if TYPE_CHECKING:
    from ..report.record import Run

_PAGES, _PICTURES = (".html", ".htm"), (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="RUN_DIR",
        help="a run's or a campaign's folder; several runs are compared",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page to write (report.html in the first folder); "
        "a name that ends in .png, .svg or .pdf gets a picture of one run's path",
    )
    parser.add_argument(
        "--oem",
        action="store_true",
        help="also export chaser.oem and target.oem to each run's folder",
    )


def run(args: argparse.Namespace) -> int:
    from ..report.campaign_record import is_campaign, read_campaign
    from ..report.folder import write_atomically
    from ..report.record import read_run

    folders = list(dict.fromkeys(map(_folder, args.folders)))
    out = _destination(args.out or folders[0])
    campaign = any(map(is_campaign, folders))
    if campaign and (len(folders) > 1 or args.oem):
        raise UsageError("a campaign is reported alone, and has no trajectory for --oem")
    runs = {} if campaign else {folder: read_run(folder) for folder in folders}
    if out.suffix.lower() in _PICTURES and (
        len(runs) != 1 or not len(runs[folders[0]].trajectory.time_s)
    ):
        raise UsageError("a picture shows one run, which must have a trajectory")
    if args.oem:
        for folder, record in runs.items():
            _export(record, folder)
    out.parent.mkdir(parents=True, exist_ok=True)
    if campaign:
        from ..report.page.campaign_page import campaign_page

        write_atomically(out, campaign_page(read_campaign(folders[0]), _labels(folders)[0]))
    elif out.suffix.lower() in _PICTURES:
        from ..report.page.picture import save_picture

        save_picture(runs[folders[0]], out)
    else:
        write_atomically(out, _page(dict(zip(_labels(folders), runs.values(), strict=True))))
    print(f"Wrote {out}")
    return OK


def _folder(given: Path) -> Path:
    given = given.expanduser()
    if given.is_file() and given.suffix in (".json", ".csv"):
        return given.parent
    if not given.is_dir():
        raise UsageError(f"{given} is not a folder. Give the one that a run or a campaign wrote.")
    return given


def _destination(out: Path) -> Path:
    out = out.expanduser()
    if out.is_dir() or not (out.suffix or out.exists()):
        return out / "report.html"
    if out.suffix.lower() not in _PAGES + _PICTURES:
        raise UsageError(f"--out {out} must end in .html, .png, .svg or .pdf, or be a folder")
    return out


def _labels(folders: list[Path]) -> list[str]:
    """The folders' own names, or their paths if two share a name."""
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else list(map(str, folders))
    return [name.encode(errors="replace").decode() for name in names]


def _page(runs: dict[str, "Run"]) -> str:
    from ..report.page.comparison_page import MOST_RUNS, comparison_page
    from ..report.page.run_page import run_page

    if len(runs) > MOST_RUNS:
        raise UsageError(f"at most {MOST_RUNS} runs can be compared. For more, run a campaign.")
    if len(runs) > 1:
        return comparison_page(runs)
    ((label, record),) = runs.items()
    return run_page(record, label)


def _export(record: "Run", folder: Path) -> None:
    from ..report.folder import write_atomically
    from ..report.oem import DEFAULT_EPOCH, oem_texts

    for name, text in oem_texts(record).items():
        write_atomically(folder / f"{name}.oem", text)
        print(f"Wrote {folder / name}.oem")
    if not record.scenario.epoch:
        print(f"The scenario has no `epoch`, so time 0 is written as {DEFAULT_EPOCH}.")
