"""Which snapshots make up a record whose fields were not all saved at the same steps.

Fields are paired only at steps that hold them all. Unless the user names it, a field that is in
under half as many steps as the commonest is left out, so that it does not thin out the others. That
choice must not change as a record grows, so one that is followed has the fields of its first step.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...findings import Cause, Finding
from ...runtime.arrays import Array
from ..layout.request import Request
from ..names import short


class Cadence(NamedTuple):
    """The `steps` that hold all the `fields` which are read."""

    steps: Array
    fields: list[str]
    doubts: tuple[Finding, ...]


def listed(names: Mapping[str, object], request: Request) -> list[str]:
    """The `names` that the user lists as variables, with or without their groups."""
    return [name for name in names if {name, short(name)} & set(request.variables or ())]


def common_steps(fields: Mapping[str, Array], request: Request, label: str) -> Cadence:
    """Choose the fields to read, and find the steps that hold them all. `fields` gives the steps
    that hold each, in rising order."""
    kept = listed(fields, request)
    doubts = []
    if not kept:
        most = max(steps.size for steps in fields.values())
        first = min(steps[0] for steps in fields.values())
        for name, steps in fields.items():
            is_regular = steps[0] == first if request.growing else 2 * steps.size >= most
            if request.mentions(name) or is_regular:
                kept.append(name)
        doubts = [
            Cause.RARE_FIELD.finding(None, name, count=steps.size, total=most)
            for name, steps in fields.items()
            if name not in kept
        ]
    steps, counts = np.unique(np.concatenate([fields[name] for name in kept]), return_counts=True)
    shared = steps[counts == len(kept)]
    if shared.size < steps.size:
        lacking = [name for name in kept if fields[name].size < steps.size]
        if shared.size < 2:
            raise InputError(
                f"the fields {', '.join(kept)} of {label} were saved at different steps, and share "
                f"{shared.size} of them; choose fields that were saved together with variables "
                "(--var)"
            )
        subject = " or ".join(lacking)
        lost = steps.size - shared.size
        doubts.append(Cause.UNSHARED_STEPS.finding(None, subject, count=lost, total=steps.size))
    return Cadence(shared, kept, tuple(doubts))
