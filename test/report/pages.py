"""A page as a parser reads it, and as a real browser shows it."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

SCRIPT = "<script>document.title='ran'</script>"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(text.partition("<body>")[2])
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if data.strip() and self.cdata_elem != "script":
            self.texts.append(data.strip())


def page_at(path):
    return Page(path.read_text("utf-8"))


def in_browser(url, screenshot):
    """The document once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs Chromium on PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=1100,1400"
    flags += " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={screenshot.parent}", f"--screenshot={screenshot}"]
    return subprocess.run([*command, url], capture_output=True, timeout=120).stdout.decode()
