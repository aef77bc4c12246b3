"""The report of one run."""

import math

import numpy as np

from ...scenario.describe import describe
from ...scenario.model import Scenario
from ..legs import legs
from ..record import Run, margin_symbol, tightest
from . import charts, markup
from .canvas import inline, styled
from .holds import MOST_HOLDS, holds_figure
from .markup import Html, Tone, amount, folded, note, section, table
from .paths import MOST_DRIFTS_DRAWN, Scene, close_up_figure, end_on_figure, run_path_figure
from .replay import replay_section
from .timeline import has_timeline, timeline_figure
from .zones import MOST_ZONES

_HEADLINES = {
    "arrived": "Arrived, with no violation",
    "timeout": "Timeout, with no violation",
    "aborted": "Aborted, with no violation",
    "violated": "Violated a constraint",
}
_ANSWERS: dict[bool, tuple[str, Tone]] = {True: ("accepted", "good"), False: ("refused", "warn")}


def run_page(run: Run, label: str) -> str:
    """The whole page. `label` says where the record came from."""
    scenario = run.scenario
    parts = [_verdict(run), markup.tiles(_figures(run))]
    scene = Scene.of(run) if len(run.trajectory.time_s) else None
    with styled():
        if has_timeline(run):
            parts.append(_timeline(run))
        if scene:
            parts += [replay_section(scene), _path(scene), _holds(scene), _margins(run)]
        parts.append(_burns(run))
        if scene:
            figure = inline(charts.convergence_figure(run), "Distance, speed and V against time")
            about = "V is the paper's Lyapunov function. Only the paper's law sets out to lower it."
            parts.append(section("Convergence", note(about), figure))
    parts += [_alerts(run), scenario_section(scenario)]
    subtitle = f"{scenario.guidance.law} law, seed {run.seed}, {label}"
    script = markup.asset("replay.js") if scene else ""
    return markup.document(scenario.name, subtitle, *parts, script=script)


def tone_of(outcome: str) -> Tone:
    return (
        "good" if outcome == "arrived" else "warn" if outcome in ("timeout", "aborted") else "bad"
    )


def scenario_section(scenario: Scenario) -> Html:
    return section("Scenario", table(("", ""), list(describe(scenario).items())))


def _verdict(run: Run) -> Html:
    headline = _HEADLINES.get(run.outcome, run.outcome)
    lines = [f"At {run.end_time_s:g} s: {run.end_reason or run.outcome}."]
    if not run.complete:
        headline = "Incomplete" + (f": {headline.lower()}" if run.violations else " run")
        lines.append("This is the partial record that it left.")
    for violation in run.violations[:10]:
        depth = f"{amount(-violation.margin)} {margin_symbol(violation.name)}"
        lines.append(f"{violation.name}: violated from {violation.time_s:g} s, by up to {depth}.")
    lines += [f"At {c.time_s:g} s: {c}, {c.result}." for c in run.contacts if c.result != "ended"]
    tone = tone_of(run.outcome)
    if run.uncertified_decisions:
        lines.append(f"Decisions with no certificate: {run.uncertified_decisions}. See Alerts.")
        tone = "warn" if tone == "good" else tone
    return markup.verdict(tone, headline, lines)


def _figures(run: Run) -> dict[str, tuple[str, str]]:
    timing = run.scenario.timing
    burns = f"burns: {len(run.impulses)}, dwell {timing.dwell_time_s:g} s"
    figures = {
        "Fuel": (f"{amount(run.total_delta_v_mps)} m/s", burns),
        "Time": (f"{amount(run.end_time_s)} s", f"deadline {timing.duration_s:g} s"),
    }
    name, margin_m = tightest(run)
    if margin_m is not None:
        figures["Least margin"] = f"{amount(margin_m)} m", name
    if len(run.trajectory.time_s):
        last = charts.from_goal(run)[-1]
        miss_m, speed_mps = math.hypot(*last[:3]), math.hypot(*last[3:])
        figures["From the goal"] = f"{amount(miss_m, 3)} m", f"at {amount(speed_mps, 3)} m/s"
    if run.decisions:
        longest_ms = 1e3 * max(row.solve_time_s for row in run.decisions)
        replans = sum(row.replanned for row in run.decisions)
        figures["Longest solve"] = f"{amount(longest_ms, 3)} ms", f"plans: {replans}"
    return figures


def _timeline(run: Run) -> Html:
    rows = [(x.label, x.start_s, x.end_s, x.delta_v_mps, x.burns) for x in legs(run)]
    parts = [
        inline(timeline_figure(run), "Legs, holds and commands against time, and fuel by leg"),
        folded("Every leg", table(("Leg", "From (s)", "To (s)", "Fuel (m/s)", "Burns"), rows)),
    ]
    if run.commands:
        answers = [
            (c.time_s, c.command, markup.badge(*_ANSWERS[bool(c.accepted)]), c.message)
            for c in run.commands
        ]
        headings = ("Time (s)", "Command", "Answer", "Message")
        parts.append(folded("Every command", table(headings, answers)))
    return section("Timeline", *parts)


def _path(scene: Scene) -> Html:
    run = scene.run
    about = (
        "True motion in the Hill frame, to scale. Each obstacle is drawn where it was at closest "
        "approach, with its track dashed. It is hollow in a view where the chaser passes over or "
        "under it. A path may cross a zone's outline safely: the margins below decide."
    )
    if len(run.scenario.obstacles) > MOST_ZONES:
        about += f" Only the nearest {MOST_ZONES} obstacles are drawn."
    if any(obstacle.until for obstacle in run.scenario.obstacles):
        about += " A zone is grey in a close-up of a time when it no longer applied."
    notes = [note(about)]
    if scene.drifts:
        notes.append(
            note(
                "Each free drift is where the chaser would have gone had its thrusters died just "
                "before a burn, for as long as passive safety then asked. A picture has those "
                "of times when the zones that it shows in red applied: at most "
                f"{MOST_DRIFTS_DRAWN}, with the tightest. The drift margins cover every moment."
            )
        )
    figures = [inline(run_path_figure(scene), "The path in and out of plane")]
    for number, view in enumerate(scene.close_ups, 1):
        figures.append(inline(close_up_figure(scene, view), f"Close-up {number}: {view.title}"))
    if end_on := end_on_figure(scene):
        figures.append(inline(end_on, "The path and the free drifts, seen along track"))
    return section("Path", *notes, *figures)


def _holds(scene: Scene) -> Html:
    if not scene.holds:
        return Html()
    about = (
        "The chaser's offset from each waypoint while it stayed, inside the hold's radius, in the "
        "plane in which it went further. It starts at the ring, and each dot is a burn."
    )
    if len(scene.holds) > MOST_HOLDS:
        about += f" These are the first {MOST_HOLDS} of {len(scene.holds)}."
    figure = holds_figure(scene.run, scene.holds[:MOST_HOLDS])
    return section("Holds", note(about), inline(figure, "The path within each hold"))


def _margins(run: Run) -> Html:
    path = run.trajectory
    if not charts.applied_margins(run):
        return section("Margins", note("The record has no path constraints."))
    rows = []
    for name, margin in sorted(run.margins.items(), key=lambda item: item[1]):
        time_s = path.time_s[np.argmin(path.margins[name])] if name in path.margins else None
        broken = any(violation.name == name for violation in run.violations)
        status = markup.badge("violated", "bad") if broken else markup.badge("held", "good")
        rows.append((name, status, float(margin), margin_symbol(name), time_s))
    least = table(("Constraint", "Status", "Least margin", "Unit", "At (s)"), rows)
    return section(
        "Margins",
        note(
            "From the true state, between samples too. Below zero is a violation. "
            "A curve stops while its rule does not apply."
        ),
        inline(charts.margins_figure(run), "Each margin against time"),
        least if len(rows) <= 12 else folded("The least of each margin", least),
    )


def _burns(run: Run) -> Html:
    if not run.impulses:
        return section("Burns and fuel", note("No burn was fired."))
    headings = ("Time (s)", "Size (m/s)", "x", "y", "z", "Off the command (m/s)", "Length (s)")
    rows = [
        (
            burn.time_s,
            math.hypot(*burn.applied_mps),
            *(round(part, 6) for part in burn.applied_mps),
            math.dist(burn.applied_mps, burn.commanded_mps),
            burn.burn_duration_s,
        )
        for burn in run.impulses
    ]
    return section(
        "Burns and fuel",
        note("Burns as applied. No other may start in the dwell window that follows each."),
        inline(charts.burns_figure(run), "Burns, dwell windows and fuel against time"),
        folded("Every burn", table(headings, rows)),
    )


def _alerts(run: Run) -> Html:
    parts = []
    if run.alerts:
        parts.append(table(("Time (s)", "Alert"), [(a.time_s, a.text) for a in run.alerts]))
    if run.broken_assumptions:
        spans = [(b.name, b.from_s, b.until_s) for b in run.broken_assumptions]
        parts.append(table(("Assumption that the truth broke", "From (s)", "To (s)"), spans))
    if stretches := charts.uncertified_stretches(run):
        rows = [(s.start_s, s.end_s, s.mode, s.reason) for s in stretches]
        parts.append(table(("Not certified from (s)", "To (s)", "Mode", "Reason"), rows))
    elif run.decisions:
        parts.append(note(f"All {len(run.decisions)} recorded decisions were certified."))
    return section("Alerts", *parts or [note("None was recorded.")])
