"""What a run with faults must show, judged from its record. docs/fault_campaign.md defines it."""

import math
from collections.abc import Iterator

import numpy as np

from itcbf_guidance import Run
from itcbf_guidance.report.record import BURN_AFTER_CAPTURE
from itcbf_guidance.sim.judge import is_breach

#: A broken assumption excuses the certificates given for this many dwells after its end, as the
#: estimate may still rest on it. Fewer is stricter.
MEMORY_DWELLS = 1
#: Guidance may call the last moments of a proved contact a capture, but not from further than this.
NEAR_PORT_M = 1.0
EPSILON_S = 1e-6


def breaches(run: Run) -> list[tuple[float, float, str]]:
    """Each sample period in which a rule was broken, or instant for a rule of one instant."""
    times_s, found = run.trajectory.time_s, []
    ends_s = np.append(times_s[1:], times_s[-1])
    for name, margins in run.trajectory.margins.items():
        found += [(times_s[k], ends_s[k], name) for k in np.flatnonzero(is_breach(name, margins))]
    for violation in run.violations:
        if violation.name not in (*run.trajectory.margins, BURN_AFTER_CAPTURE):
            found.append((violation.time_s, violation.time_s, violation.name))
    return sorted(found)


def false_certificates(run: Run) -> Iterator[str]:
    """Breaches inside the span of any decision that was certified under assumptions that held."""
    memory_s = MEMORY_DWELLS * run.scenario.timing.dwell_time_s
    certified = [(row.time_s, row.certified_until_s) for row in run.decisions if row.certified]
    given_s, until_s = np.reshape(certified, (-1, 2)).T
    for start_s, end_s, name in breaches(run):
        ends_s = [span.until_s for span in run.broken_assumptions if span.from_s <= end_s]
        sound = given_s > max(ends_s, default=-np.inf) + memory_s
        covering = sound & (given_s <= start_s + EPSILON_S) & (until_s > start_s + EPSILON_S)
        if covering.any():
            last = np.flatnonzero(covering)[-1]
            yield (
                f"{name} broken at {start_s:g} s, inside the span certified at "
                f"{given_s[last]:g} s until {until_s[last]:g} s"
            )


def unnoticed(run: Run) -> bool:
    """Whether the first breach lay inside the span that the newest decision then certified."""
    for start_s, _, _ in breaches(run)[:1]:
        newest = [row for row in run.decisions if row.time_s <= start_s + EPSILON_S][-1]
        return bool(newest.certified and newest.certified_until_s > start_s + EPSILON_S)
    return False


def false_captures(run: Run) -> Iterator[str]:
    """Decisions that say `captured`, and are certified, well away from the port."""
    times_s, goal = run.trajectory.time_s, run.scenario.goal
    for row in run.decisions:
        if row.state == "captured" and row.certified:
            position_m = run.trajectory.hill[times_s.searchsorted(row.time_s - EPSILON_S), :3]
            touched = any(contact.time_s <= row.time_s for contact in run.contacts)
            if not touched and (away_m := math.dist(position_m, goal.position_m)) > NEAR_PORT_M:
                yield f"captured at {row.time_s:g} s, {away_m:.3g} m from the port"


def burns_after_capture(run: Run) -> Iterator[str]:
    """Burns commanded while latched, whether or not they fired."""
    for row in run.decisions if run.captured_s is not None else ():
        if row.time_s > run.captured_s and any(row.delta_v_mps):
            yield f"a burn at {row.time_s:g} s, after capture at {run.captured_s:g} s"


def warned_in_time(run: Run, onsets_s: list[float]) -> bool:
    """Whether every decision was uncertified from a dwell before the first breach up to it.

    If the first fault came later than that, they count from the first decision after it.
    """
    breach_s = breaches(run)[0][0]
    ahead_s = breach_s - run.scenario.timing.dwell_time_s
    from_s = max(ahead_s - EPSILON_S, min(onsets_s, default=-np.inf) + EPSILON_S)
    after = [row for row in run.decisions if row.time_s >= from_s]
    due = [row for row in after if row.time_s <= breach_s + EPSILON_S] or after[:1]
    return bool(due) and not any(row.certified for row in due)
