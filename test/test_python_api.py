"""The public names, and the manual's examples of them."""

import re
from pathlib import Path

import pytest

import itcbf_guidance

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "python_api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", itcbf_guidance.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(itcbf_guidance, name).__name__ == name
    assert f"`{name}" in PAGE


@pytest.mark.parametrize(
    "example", re.findall(r"```python\n(.*?)```", PAGE, re.S), ids=lambda _: ""
)
def test_the_examples_run(example):
    assert "assert" in example
    exec(example, {})


def test_every_link_in_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [
                    re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings
                ]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"


def test_the_tutorials_mission_flies_and_its_mistake_is_named(itcbf, tmp_path):
    tutorial = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    (mission,) = re.findall(r"```yaml\n(.*?)```", tutorial, re.S)
    (tmp_path / "mine.yaml").write_text(mission)
    run = itcbf_guidance.simulate(tmp_path / "mine.yaml")
    assert (run.outcome, run.uncertified_decisions) == ("arrived", 0)
    assert [visit.name for visit in run.waypoints] == ["gate"]
    (tmp_path / "mine.yaml").write_text(mission.replace("[0, -400, 0]", "[0, -150, 0]"))
    done = itcbf("check", "mine.yaml")
    assert done.returncode == 2 and "keep_out" in done.stderr and "line 14" in done.stderr
