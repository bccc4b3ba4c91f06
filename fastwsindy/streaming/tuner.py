"""Decides when the discretisation is chosen: at the start, and again if the data outgrow it.

A run may start from rest, or from a state far smoother than what it becomes. So the field is
looked at again, at growing intervals. If it has outgrown the test function, a new warm-up runs
beside the old stages, which go on giving estimates until it is ready.
"""

import numpy as np

from ..runtime.threads import serial_blas
from ..weakform.discretisation import given
from ..weakform.givens import WARM_UP, Givens
from . import tuning_rules
from .reducer import Reducer
from .stages import Stages
from .warmup import Warmup

_LONGEST_WAIT = 1024  # snapshots between looks
_GROWTH = 30.0  # a field whose variance grows by this factor is another field
NEVER = -1


class Tuner:
    """Attributes:
    warmup: the one under way, if any.
    next_look: the count of snapshots at which the field is next looked at.
    variances: [field], of the signal when the discretisation was last chosen.
    """

    def __init__(self, givens: Givens) -> None:
        self._givens = givens
        is_fixed = not givens.kind.is_tuned and givens.settings.half_width != "auto"
        self.warmup = None if is_fixed else Warmup(givens)
        self.next_look = NEVER
        self.variances = np.zeros(len(givens.problem.symbols.fields))

    def first_stages(self) -> Stages | None:
        """The stages, if they need no warm-up."""
        if self.warmup:
            return None
        givens = self._givens
        return Stages(givens, Reducer(givens, tuning_rules.papers_own(givens)), givens.memory)

    def end_warmup(self, stages: Stages, count: int) -> None:
        """Its snapshots have been through `stages`; `count` came before the last of them."""
        self.warmup, self.next_look = None, NEVER
        if self._givens.kind.is_corrected and not given(self._givens, "half_width"):
            assert stages.noise
            self.variances = stages.noise.recent_variances()
            self.next_look = count + WARM_UP // 2

    def look(self, stages: Stages, count: int) -> None:
        """Start a new warm-up if the field has grown much, or has become too fine."""
        noise = stages.noise
        assert noise
        self.next_look += min(count // 2, _LONGEST_WAIT)
        with serial_blas:
            is_too_fine = tuning_rules.is_outgrown(self._givens, stages.discretisation, noise)
        if is_too_fine or (noise.recent_variances() > _GROWTH * self.variances).any():
            self.warmup, self.next_look = Warmup(self._givens), NEVER
