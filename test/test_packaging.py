"""The manifests agree with the code. .ci/run does the real builds and installs."""

import ast
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "itcbf_guidance"
FROM_EXTRAS = {"erfa", "mcap", "rosbags", "sgp4"}


def imported_at_load(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_package_xml_declares_every_import_that_is_not_from_an_extra():
    manifest = ElementTree.parse(ROOT / "package.xml")
    declared = {entry.text.removeprefix("python3-") for entry in manifest.findall("exec_depend")}
    imported = {name for path in PACKAGE.rglob("*.py") for name in imported_at_load(path)}
    assert imported - sys.stdlib_module_names - declared <= FROM_EXTRAS


def test_every_data_file_in_the_package_is_shipped():
    patterns = re.search(r'package_data=\{"": (\[.*?\])', (ROOT / "setup.py").read_text())[1]
    for path in [*PACKAGE.rglob("*.*"), *(ROOT / "config").iterdir()]:
        if path.suffix not in (".py", ".pyc"):
            assert any(map(path.match, ast.literal_eval(patterns))), path
            assert path.parent.name == "config" or (path.parent / "__init__.py").exists(), path
