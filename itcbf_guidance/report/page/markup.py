"""HTML building blocks. Any string that is not already `Html` is escaped on its way in."""

import base64
import hashlib
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Literal

Tone = Literal["good", "warn", "bad"]
_MOST_ROWS = 500
# The browser is told to allow no network, and no script but ours, which it knows by its hash.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Html(str):
    """Markup that we made."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(p if isinstance(p, Html) else html.escape(str(p)) for p in parts))


def tag(name: str, *children: object, style: str = "") -> Html:
    """An element. `style` is its classes."""
    classes = f' class="{html.escape(style)}"' if style else ""
    return Html(f"<{name}{classes}>{join(children)}</{name}>")


def asset(name: str) -> str:
    """The text of a file beside this one."""
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def document(title: str, subtitle: str, *body: Html, script: str = "") -> str:
    sheet, policy = asset("style.css"), _POLICY
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy, script = f"{policy}; script-src 'sha256-{digest}'", f"<script>{script}</script>"
    heading = tag("header", tag("h1", title), tag("p", subtitle))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"{tag('title', title)}\n<style>\n{sheet}</style></head>\n"
        f"<body>{tag('main', heading, *body)}{script}</body></html>\n"
    )


def verdict(tone: Tone, headline: str, lines: Iterable[str]) -> Html:
    return tag(
        "section", tag("h2", headline), *(tag("p", x) for x in lines), style=f"verdict {tone}"
    )


def tiles(figures: Mapping[str, tuple[str, str]]) -> Html:
    """Headline figures: a value and a remark under each label."""
    cards = (
        tag("div", tag("span", label), tag("strong", value), tag("small", remark))
        for label, (value, remark) in figures.items()
    )
    return tag("div", *cards, style="tiles")


def section(title: str, *content: Html) -> Html:
    return tag("section", tag("h2", title), *content)


def note(text: str) -> Html:
    return tag("p", text, style="note")


def folded(title: str, content: Html) -> Html:
    return tag("details", tag("summary", title), content)


def badge(text: str, tone: Tone) -> Html:
    return tag("span", text, style=f"badge {tone}")


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """The first rows of a table. Numbers are rounded, and set to the right."""
    sample = rows[0] if rows else headings
    styles = ["" if isinstance(cell, str) else "number" for cell in sample]

    def line(name: str, cells: Sequence[object]) -> Html:
        texts = (cell if isinstance(cell, str) else amount(cell) for cell in cells)
        return tag("tr", *(tag(name, t, style=s) for t, s in zip(texts, styles, strict=True)))

    head = tag("thead", line("th", headings)) if any(headings) else Html()
    body = tag("tbody", *(line("td", row) for row in rows[:_MOST_ROWS]))
    more = len(rows) - _MOST_ROWS
    rest = note(f"The record has {more} more.") if more > 0 else Html()
    return tag("div", tag("table", head, body), rest, style="table")


def amount(value: object, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent unless it is tiny."""
    if not isinstance(value, int | float) or math.isnan(value):
        return "–"
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"
