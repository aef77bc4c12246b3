"""A user's file as text, whatever saved or gzipped it."""

import codecs
import gzip
import io
import logging
import re
import zlib
from pathlib import Path

from .problems import ScenarioError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_ARCHIVES = (b"PK\x03\x04", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_GUESSED = "%s, line %d: not UTF-8, so read as Windows-1252. Save it as UTF-8 if that is wrong."
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f]")
# Word processors and web pages leave these where a person sees a space, or nothing.
_LOOKALIKES = {
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\x0c\x85\u2028\u2029"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u200b")),
}


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with Unix line ends, and no Markdown fence.

    Reads no more than `max_bytes`, even from a pipe."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(f"cannot be read ({reason})", "Check the path.").at(str(path)) from None
    if raw.startswith(_GZIP) and len(raw) <= max_bytes:
        raw = _unpacked(raw, max_bytes, path)
    if raw.startswith(_ARCHIVES):
        raise ScenarioError("is an archive, and not gzip", "Unpack it first.").at(str(path))
    if len(raw) > max_bytes:
        problem = f"is too large: the limit is {max_bytes / 1e6:g} MB, unpacked"
        raise ScenarioError(problem, "Check that it is the right file.").at(str(path))
    text = re.sub("\r+\n|\r", "\n", _decode(raw, path)).translate(_LOOKALIKES).rstrip("\x1a")
    if control := _CONTROL.search(text):
        problem = f"is not plain text: it holds the character {control.group()!a}"
        line = text.count("\n", 0, control.start()) + 1
        raise ScenarioError(problem, "Save it as UTF-8 text.").at(str(path), line)
    return re.sub("(?m)^```.*", "", text) if text.lstrip().startswith("```") else text


def _unpacked(raw: bytes, max_bytes: int, path: Path) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        problem = f"is a damaged gzip file ({error})"
        raise ScenarioError(problem, "Download it again.").at(str(path)) from None


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if 0 in raw[:2]:  # UTF-16 with no mark: the first character is ASCII
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    if raw.isascii():
        return raw.decode()
    # Line by line, since a Windows-1252 comment may have been pasted into a UTF-8 file.
    lines = []
    for number, line in enumerate(raw.removeprefix(codecs.BOM_UTF8).splitlines(True), 1):
        try:
            lines.append(line.decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(line.decode("cp1252", "replace"))
            if not re.split("#|COMMENT", lines[-1])[0].isascii():
                logging.getLogger(__name__).warning(_GUESSED, path, number)
    return "".join(lines)
