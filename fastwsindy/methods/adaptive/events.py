"""From the switches of the latest choice to the list of events."""

import numpy as np

from ...results.estimate import Event
from ...weakform.givens import Givens
from .solver import Finding


def updated_events(
    events: tuple[Event, ...], givens: Givens, lhs: str, finding: Finding, now: float
) -> tuple[Event, ...]:
    """An event that is found again stays as it was first told, and so does one that the blocks
    are now too coarse to show. One that they could show, and do not, is withdrawn."""
    dt, names, edges = givens.settings.dt, givens.problem.term_names, finding.edges
    found = [
        Event(switch.tick * dt, lhs, names[switch.term], "on" if switch.on else "off", now)
        for switch in finding.switches
    ]
    kept = [event for event in events if event.equation != lhs]
    for event in (event for event in events if event.equation == lhs):
        tick = event.time / dt
        block = int(np.clip(np.searchsorted(edges, tick) - 1, 0, len(edges) - 2))
        reach = max(edges[block + 1] - edges[block], 2 * finding.length)
        alike = [e for e in found if (e.term, e.kind) == (event.term, event.kind)]
        if again := [e for e in alike if abs(e.time / dt - tick) <= reach]:
            nearest = min(again, key=lambda e: abs(e.time - event.time))
            found.remove(nearest)
            kept.append(event)
        elif tick < edges[0] + finding.length or reach > 2 * finding.length:
            kept.append(event)
    return tuple(sorted(kept + found, key=lambda event: event.time))
