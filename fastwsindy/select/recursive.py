"""Follows one equation's coefficients from one choice to the next, at a few microseconds a window.

Constant weights go on gathering the normal equations of the chosen scale, so they always rest on
the whole record. Changing ones are estimated from the latest windows, over the longest horizon
that shows no lag.
"""

from typing import Any

import numpy as np

from .. import constants
from ..accumulate.block_store import Windows
from ..regression.block_moments import BlockMoments
from ..regression.linear_kernels import scratch
from ..regression.subsets import eliminate
from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..runtime.scaling import binary_size
from . import recursive_kernels as kernels
from .alarm_kernels import Watch, is_surprising, zero_sums
from .choice import Choice
from .trajectory import Trajectory


def _recent(evidence: BlockMoments, correction: float, places: Array) -> Array:
    """`State.recent`, as if each block's windows had come in evenly."""
    ages = evidence.edges[-1] - evidence.edges
    keep = 1 - 0.5 ** np.arange(constants.HORIZONS)[:, None]
    shares = np.diff(keep**ages, axis=1) / (1 - keep) / evidence.samples
    gram, noise = (part[:, places[:, None], places] for part in (evidence.gram, evidence.noise))
    return np.tensordot(np.stack([gram, gram - correction * noise], -1), shares, (0, 1))


def _error_units(readout: Array) -> Array:
    """[term]: the unit in which a coefficient's error is squared. It is 1 unless the square would
    be out of range in the user's units."""
    sizes = binary_size(readout, axis=1)
    return np.where((sizes < constants.UNDERFLOW) | (sizes > 1 / constants.UNDERFLOW), sizes, 1.0)


def chosen(choice: Choice, course: Trajectory, shortest: BlockMoments) -> dict[str, Any]:
    """What a choice fixes until the next, and the `sums` that it starts from. The keys are part of
    the checkpoint's format, and `follow_kernels` explains them."""
    family, fit, pool = choice.trial.family, course.fit, choice.trial.family.pool
    present = np.flatnonzero(course.present)
    is_changing = np.isin(present, family.change.terms)
    terms, count = present[np.argsort(~is_changing, kind="stable")], int(is_changing.sum())
    places, weights = np.append(terms, family.terms), np.append(course.weights[terms], -1)

    # The constants' normal equations, with every other column of the fit at its best value.
    corrected = (pool.gram - fit.correction * pool.noise)[np.ix_(fit.columns, fit.columns)]
    system = eliminate(corrected, np.flatnonzero(~np.isin(fit.columns, terms[count:])))
    normal = np.zeros((places.size, places.size))
    normal[count:-1, count:-1] = system
    normal[count:-1, -1] = normal[-1, count:-1] = system @ weights[count:-1]

    constant = course.readout[:, :-1] * np.isin(np.arange(family.terms), terms[count:])
    readout = np.ascontiguousarray(course.readout[:, places])
    constant /= _error_units(readout)[:, None]
    row = np.ascontiguousarray(shortest.noise[-1][np.ix_(places, places)] / shortest.rows[-1])
    energy = float(shortest.energies.sum() / shortest.rows.sum())
    row_noise = float(choice.noise_factor * pool.noise_level(fit) * (weights @ row @ weights))
    correction = float(choice.noise_factor * fit.correction)
    recent = _recent(shortest, correction, places)
    fitted = np.array([*family.change.terms, *terms[count:]], int)  # with any that are off now
    return {
        "scale": choice.scale,
        "terms": terms,
        "changing": count,
        "fitted": {
            "terms": fitted,
            "weights": course.weights[fitted],
            "changing": len(family.change.terms),
        },
        "watched": np.flatnonzero(choice.trial.search.roles),
        "correction": correction,
        "readout": readout,
        "anchors": weights[:-1],
        "anchor_errors": np.diag(course.noise + course.misfit)[terms].clip(0) ** 0.5,
        "noise_variance": np.sum(constant @ course.noise * constant, axis=1).clip(0),
        "misfit_variance": np.sum(constant @ course.misfit * constant, axis=1).clip(0),
        "unit_noise": row,
        "row_variance": row_noise + constants.LEAST_SHARE**2 * energy,
        "floor": max(constants.LEAST_CHANGE, 2 * choice.verdict.unexplained) ** 2,
        "faint": constants.SOLVER_SHARE**2 * energy,
        "sums": {"weights": weights, "normal": normal, "recent": recent},
    }


def in_library(own: dict[str, Any], terms: Array, count: int, watched: Array) -> dict[str, Any]:
    """What was `chosen` among some `terms` of a library of so many."""
    spread = {}
    for key in "readout", "noise_variance", "misfit_variance":
        spread[key] = np.zeros((count, *own[key].shape[1:]))
        spread[key][terms] = own[key]
    fitted = own["fitted"] | {"terms": terms[own["fitted"]["terms"]]}
    return own | spread | {"terms": terms[own["terms"]], "fitted": fitted, "watched": watched}


class RecursiveEstimator:
    """From what is `chosen`, for the left-hand side in column `b` of so many.

    `take_window(gram, usable)` and `report(gram, windows, out)` are the kernels so named.
    """

    def __init__(self, chosen: dict[str, Any], windows: Windows, b: int, columns: int) -> None:
        self._chosen, self.scale, sums = chosen, chosen["scale"], chosen["sums"]
        overlaps, places = windows.overlaps[0][0], len(sums["weights"])
        # Over n windows a score's variance has a part from the two ends, which does not grow, and a
        # part from the stretch between them, which is a small share of the counted one. The ends
        # part when n passes the window's standard deviation, a third of the windows that overlap.
        counts = 2.0 ** np.arange(constants.HORIZONS)
        spans = 1 + 3 * (counts - 1) / (overlaps.samples * windows.stride)
        shares = 1 / spans**2 + constants.UNCANCELLED / spans
        keys = "changing", "correction", "readout", "noise_variance", "misfit_variance"
        keys_too = "unit_noise", "row_variance", "anchors", "anchor_errors"
        plan = kernels.Fixed(
            columns=np.append(chosen["terms"], b),
            error_units=_error_units(chosen["readout"]),
            information=chosen.get("information", 0.0),
            horizon_variances=overlaps.rows / 2 * counts * shares,
            **{key: chosen[key] for key in keys + keys_too},
        )
        self.state = kernels.State(
            weights=np.array(sums["weights"]),
            stderr=np.array(sums.get("stderr", np.eye(places)[-1])),
            normal=np.array(sums["normal"]),
            recent=np.array(sums["recent"], order="C"),
            bounds=np.zeros((4, places)),
            work=scratch(1, places)[0],
        )
        if "information" not in chosen:  # the choice is new
            plan = plan._replace(information=kernels.solve_constants(plan, self.state))
        keep = np.exp(-windows.stride / np.multiply(constants.ALARM_SPANS, windows.lengths[0]))
        scores, totals = sums.get("alarm") or zero_sums(len(keep), columns)
        shared = float(overlaps.rows), float(overlaps.samples)
        least = chosen["floor"], chosen["faint"]
        self._watch = Watch(chosen["watched"], keep, *shared, scores, totals, *least)
        self._follow(plan)

    def _follow(self, plan: kernels.Fixed) -> None:
        self.plan, state, gram = plan, self.state, np.zeros((1, 1))
        self.take_window = bound(kernels.take_window, plan, state, then=(gram, 0))
        self.report = bound(kernels.report, plan, state, then=(gram, 0, gram[0]))
        self._absorb = bound(kernels.absorb, plan, state, then=(gram, gram))
        self._check = bound(is_surprising, plan, state, self._watch, then=(gram, gram, 0))

    def loosen(self) -> None:
        """Until the next choice says which terms have changed, any may have."""
        if self.plan.changing < (terms := self.plan.columns.size - 1):
            self._follow(self.plan._replace(changing=terms))

    def take_sample(self, scale: int, gram: Array, noise: Array, usable: int) -> bool:
        """True if it calls for a new choice."""
        alarm = not scale and self._check(gram, noise, usable)
        if alarm:
            self.loosen()
        elif scale == self.scale and self.plan.changing < self.plan.columns.size - 1:
            self._absorb(gram, noise)
        return bool(alarm)

    def record(self) -> dict[str, Any]:
        """What was chosen, with the sums as they are now."""
        state, alarm = self.state, [self._watch.sums, self._watch.totals]
        sums = {"weights": state.weights, "stderr": state.stderr, "alarm": alarm}
        sums |= {"normal": state.normal, "recent": state.recent}
        now = {"changing": self.plan.changing, "information": self.plan.information, "sums": sums}
        return self._chosen | now
