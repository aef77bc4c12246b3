"""The time slider: its markup, and the data that replay.js draws from."""

import json
import math
from itertools import pairwise
from typing import Any

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.values import TIME_TOLERANCE_S
from ..legs import legs
from ..record import DecisionRow, Run, margin_symbol
from .canvas import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, TEAL, short
from .charts import applied_margins
from .drifts import Drift, spread_and_least
from .markup import Html, asset, join, note, tag
from .paths import PLANES, Scene
from .timeline import COLOURS
from .views import SHAPE, View, all_views, thinned, whole_view
from .zones import Zone, corridor_outline, in_force

# These bound the page's size, whatever the length of the run.
_EVEN_FRAMES, _MOST_EVENTS, _MOST_MARGINS, _MOST_ZONES, _MOST_DRIFT_POINTS = 700, 700, 14, 20, 9000
_MOST_VIEWS, _MOST_COMMANDS, _MOST_REASON_CHARACTERS = 100, 500, 400
_DRIFT_TURN_RAD = math.radians(6)


def replay_section(scene: Scene) -> Html:
    """Hidden until its script runs, so that the page is whole where scripts are blocked."""
    # With no `<` in it, no name can end the element or open a comment.
    data = json.dumps(replay_data(scene), separators=(",", ":"), allow_nan=False)
    about = (
        "Drag the slider, or use the arrow keys for one frame at a time. Long runs are thinned to "
        "even steps, with the burns, the changes of mode and the least of each margin kept. "
        "A zone is hollow in a view where the chaser is over or under it."
    )
    if len(scene.zones) > _MOST_ZONES:
        about += f" Only the nearest {_MOST_ZONES} obstacles are drawn."
    return join(
        [
            Html('<section id="replay" hidden>'),
            tag("h2", "Replay"),
            note(about),
            Html(asset("replay.html")),
            Html('</section><script type="application/json" id="replay-data">'),
            Html(data.replace("<", "\\u003c") + "</script>"),
        ]
    )


def replay_data(scene: Scene) -> dict[str, Any]:
    run, path, scenario = scene.run, scene.run.trajectory, scene.run.scenario
    names = list(applied_margins(run))[:_MOST_MARGINS]
    rows = frame_rows(run, names)
    times_s, whole = path.time_s[rows], whole_view(run)
    statuses = [_status(decision) for decision in _decisions_at(run, times_s)]
    distinct = {status: index for index, status in enumerate(dict.fromkeys(statuses))}
    corridor = scenario.constraints.corridor
    return {
        "colours": {"chaser": BLUE, "burn": ORANGE, "zone": RED, "goal": GREEN, "hold": TEAL}
        | {"drift": PURPLE, "ink": INK, "grey": GREY},
        "shape": SHAPE,
        "planes": list(PLANES.values()),
        "views": [
            {"title": v.title, "centre": _rounded(v.centre_m), "across": v.across_m}
            | {"start": v.start_s, "end": v.end_s}
            for v in thinned(all_views(run), _MOST_VIEWS)
        ],
        "legs": [[leg.label, leg.start_s, leg.end_s, COLOURS[leg.kind]] for leg in legs(run)],
        "commands": [
            [c.time_s, c.command, c.accepted, c.message] for c in run.commands[:_MOST_COMMANDS]
        ],
        "time": _rounded(times_s, 9),
        "position": _rounded(path.hill[rows, :3]),
        "speed": _rounded(norm(path.hill[rows, 3:]), 3),
        "burns": [[b.time_s, float(f"{math.hypot(*b.applied_mps):.5g}")] for b in run.impulses],
        "statuses": list(distinct),
        "status": [distinct[status] for status in statuses],
        "margins": [
            [name, margin_symbol(name), _rounded(path.margins[name][rows], 4)]
            for name in sorted(names, key=list(path.margins).index)
        ],
        "goals": [[0, scenario.goal.position_m]]
        + [[change.time_s, change.position_m] for change in run.goal_changes],
        "corridor": corridor
        and {
            "centre": scenario.goal.position_m,
            "range": corridor.range_m,
            "outlines": [_rounded(corridor_outline(scenario, p)) for p in PLANES.values()],
        },
        "zones": [_zone(run, zone, times_s) for zone in scene.zones[:_MOST_ZONES]],
        "zoneTime": _rounded(run.obstacle_paths.time_s, 9),
        "waypoints": [[short(w.name), w.position_m, w.radius_m] for w in scenario.waypoints],
        "holds": [
            {
                "first": int(rows.searchsorted(hold.rows[0])),
                "centres": _rounded(hold.centre_m[np.isin(hold.rows, rows)]),
                "radius": hold.waypoint.radius_m,
            }
            for hold in scene.holds
            if hold.waypoint.motion == "orbit"
        ],
        "drifts": _drifts(scene.drifts, whole),
    }


def frame_rows(run: Run, margin_names: list[str]) -> Array:
    """The rows of the trajectory that the slider stops at."""
    path, decisions = run.trajectory, run.decisions
    last = len(path.time_s) - 1

    def rows_at(times_s: list[float]) -> Array:
        found = np.minimum(path.time_s.searchsorted(np.subtract(times_s, TIME_TOLERANCE_S)), last)
        return found[:: len(found) // _MOST_EVENTS + 1]

    def gist(row: DecisionRow) -> tuple[object, ...]:
        return row.mode, row.state, row.certified, row.leg, row.staying, row.waiting_for

    changes_s = [b.time_s for a, b in pairwise(decisions) if gist(a) != gist(b)]
    parts = [
        np.linspace(0, last, _EVEN_FRAMES).round(),
        rows_at(changes_s + [event.time_s for event in run.commands]),
        rows_at([burn.time_s for burn in run.impulses]),
        rows_at([violation.time_s for violation in run.violations]),
        np.array([path.margins[name].argmin() for name in margin_names]),
    ]
    return np.unique(np.concatenate(parts).astype(int))


def _decisions_at(run: Run, times_s: Array) -> list[DecisionRow | None]:
    known_s = [row.time_s for row in run.decisions]
    found = np.searchsorted(known_s, times_s + TIME_TOLERANCE_S) - 1
    return [run.decisions[index] if index >= 0 else None for index in found]


def _status(row: DecisionRow | None) -> tuple[str, bool | None, str]:
    """The mode, whether it was certified, and the reason."""
    if row is None:
        return "no decision yet", None, ""
    mode = row.mode if row.state in ("", row.mode) else f"{row.mode} ({row.state})"
    if row.waiting_for:
        mode += (
            ", serving the hold"
            if row.waiting_for == "hold"
            else f", waiting for {row.waiting_for}"
        )
    cut = len(row.reason) > _MOST_REASON_CHARACTERS
    return mode, row.certified, row.reason[:_MOST_REASON_CHARACTERS] + "…" * cut


def _zone(run: Run, zone: Zone, times_s: Array) -> dict[str, Any]:
    obstacle = zone.obstacle
    applies = in_force(run, obstacle, times_s)
    return {
        "name": short(obstacle.name),
        "axes": obstacle.axes_m,
        "track": _rounded(zone.track_m[: 1 if obstacle.motion == "hill_fixed" else None], 5),
        # The frames at which it is lifted, and applies again, in turn.
        "switches": np.flatnonzero(np.diff(np.r_[True, applies])).tolist(),
    }


def _drifts(drifts: list[Drift], whole: View) -> list[list[Any]]:
    outlines = [_outline(drift.path_m, whole) for drift in drifts]
    points = sum(map(len, outlines))
    most = max(len(drifts) * _MOST_DRIFT_POINTS // max(points, 1), 2)
    kept = spread_and_least(np.array([drift.margin_m for drift in drifts]), most)
    return [[drifts[k].from_s, drifts[k].until_s, _rounded(outlines[k], 4)] for k in kept]


def _outline(path_m: Array, whole: View) -> Array:
    """Fewer points: where the path turns, and only until it has left the widest view for good."""
    seen = np.flatnonzero(norm(path_m - whole.centre_m) < 0.7 * whole.across_m)
    path_m = path_m[: seen.max(initial=0) + 2]
    steps = np.diff(path_m, axis=0)
    headings = steps / np.maximum(norm(steps), 1e-12)[:, None]
    # The constant keeps every tenth point of a path that hardly turns.
    turned = np.cumsum(norm(np.diff(headings, axis=0)) / _DRIFT_TURN_RAD + 0.1)
    corners = 1 + np.flatnonzero(np.diff(np.floor(np.r_[0, turned])))
    return path_m[np.r_[0, corners, len(path_m) - 1]]


def _rounded(values: Array, digits: int = 6) -> list[Any]:
    """Nested lists of short numbers, with None for any that is not finite."""
    if values.ndim > 1:
        return [_rounded(row, digits) for row in values]
    numbers = [float(f"{round(value, 6):.{digits}g}") for value in values.tolist()]
    return [None if not math.isfinite(x) else int(x) if x.is_integer() else x for x in numbers]
