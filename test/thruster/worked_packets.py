"""The worked packets of docs/thruster_link.md: what they mean, and their bytes as printed."""

import re
from pathlib import Path

from itcbf_guidance.thruster.packets import Ack, Cancel, Clock, Fire, Heartbeat, Report, Result

FIRE = Fire(7, 120_000_000_000, 119_750_000_000, 1.0, (400_000_000, 0, 25_000_000, 0))
REPORT = Report(7, Result.FIRED, (401_000_000, 0, 25_000_000, 0))
# The title of each: its headers, message, sequence count and time.
WORKED = {
    "CLOCK": ("ccsds", Clock(119_700_000_000, 1.0), 4, 0),
    "FIRE": ("ccsds", FIRE, 5, 0),
    "CANCEL": ("ccsds", Cancel(7), 6, 0),
    "HEARTBEAT": ("ccsds", Heartbeat(6), 8, 0),
    "ACK": ("ccsds", Ack(7), 9, 0),
    "REPORT": ("ccsds", REPORT, 10, 0),
    "FIRE, cfs_le": ("cfs_le", FIRE, 5, 0),
    "ACK, cfs_le": ("cfs_le", Ack(7), 9, 1_000_500_000_000),
}


def packets_in_the_docs():
    page = (Path(__file__).parents[2] / "docs" / "thruster_link.md").read_text(encoding="utf-8")
    page = page[page.index("## Worked packets") :]
    blocks = re.findall(r"^### ([^\n]+)\n\n```text\n(.*?)```", page, re.MULTILINE | re.DOTALL)
    return {title: bytes.fromhex(re.sub("#.*", "", text)) for title, text in blocks}
