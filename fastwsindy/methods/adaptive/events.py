"""From the switches of the latest choice to the list of events."""

import numpy as np

from ...results.estimate import Event
from ..judgement.evidence import Evidence
from ..judgement.trajectory import Trajectory


def updated_events(
    events: list[Event], course: Trajectory, blocks: Evidence, dt: float, now: float
) -> list[Event]:
    """An event that is found again stays as it was first told, and so does one that the blocks
    are now too coarse to show. One that they could show, and do not, is withdrawn."""
    equation, edges, kept = course.equation, blocks.edges, []
    found = [
        Event(tick * dt, equation.lhs, equation.terms[term], "on" if is_on else "off", now)
        for term, is_on, tick in course.switches
    ]
    for event in events:
        tick = event.time / dt
        block = int(np.clip(np.searchsorted(edges, tick) - 1, 0, len(edges) - 2))
        reach = max(edges[block + 1] - edges[block], 2 * blocks.length)
        alike = [e for e in found if (e.term, e.kind) == (event.term, event.kind)]
        if again := [e for e in alike if abs(e.time / dt - tick) <= reach]:
            nearest = min(again, key=lambda e: abs(e.time - event.time))
            found.remove(nearest)
            kept.append(event)
        elif tick < edges[0] + blocks.length or reach > 2 * blocks.length:
            kept.append(event)
    return kept + found
