"""Follows one equation's coefficients from one choice to the next, at a few microseconds a window.

Constant weights go on gathering the normal equations of the chosen scale, so they always rest on
the whole record. Changing ones are estimated from the latest windows, over the longest horizon
that shows no lag.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..accumulate.history import Guide
from ..plan import Plan
from ..regression.block_moments import BlockMoments, Overlaps
from ..regression.linear_kernels import scratch
from ..regression.shares import LEAST_CHANGE, LEAST_SHARE, SOLVER_SHARE
from ..regression.subsets import eliminate
from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..runtime.precision import UNDERFLOW
from ..runtime.scaling import binary_size
from . import recursive_kernels as kernels
from .alarm_kernels import Watch, is_surprising, zero_sums
from .choice import Choice
from .trajectory import Trajectory

# A changing coefficient is averaged over 1, 2, 4, ... windows, in so many ways: up to 512.
HORIZONS = 10
# The share of the counted variance that is left where the noise of overlapping windows cancels.
UNCANCELLED = 0.05
# It looks back over so many window lengths: the first for jumps, the second for drifts.
ALARM_SPANS = (0.5, 4.0)


def _recent(evidence: BlockMoments, correction: float, places: Array) -> Array:
    """`State.recent`, as if each block's windows had come in evenly."""
    ages = evidence.edges[-1] - evidence.edges
    keep = 1 - 0.5 ** np.arange(HORIZONS)[:, None]
    shares = np.diff(keep**ages, axis=1) / (1 - keep) / evidence.samples
    gram, noise = (part[:, places[:, None], places] for part in (evidence.gram, evidence.noise))
    return np.tensordot(np.stack([gram, gram - correction * noise], -1), shares, (0, 1))


def _error_units(readout: Array) -> Array:
    """[term]: the unit in which a coefficient's error is squared. It is 1 unless the square would
    be out of range in the user's units."""
    sizes = binary_size(readout, axis=1)
    return np.where((sizes < UNDERFLOW) | (sizes > 1 / UNDERFLOW), sizes, 1.0)


@dataclass(frozen=True, eq=False)
class Recursion:
    """What a selection fixes until the next, and the sums that are carried on.

    A *place* is one of the `guide.present` terms, or last b. The fields are those of
    `recursive_kernels.Fixed` and `State`, and of `alarm_kernels.Watch`, which explain them. The
    last three are None until a `RecursiveEstimator` has started from it.
    """

    guide: Guide
    changing: int
    watched: Array
    readout: Array
    anchors: Array
    anchor_errors: Array
    noise_variance: Array
    misfit_variance: Array
    unit_noise: Array
    row_variance: float
    floor: float
    faint: float
    weights: Array
    normal: Array
    recent: Array
    information: float | None = None
    stderr: Array | None = None
    alarm: tuple[Array, Array] | None = None

    def in_library(self, terms: Array, count: int, watched: Array) -> "Recursion":
        """From one among some `terms` of a library of so many."""

        def scattered(values: Array) -> Array:
            full = np.zeros((count, *values.shape[1:]))
            full[terms] = values
            return full

        guide = self.guide
        return replace(
            self,
            guide=guide._replace(terms=terms[guide.terms], present=terms[guide.present]),
            watched=watched,
            readout=scattered(self.readout),
            noise_variance=scattered(self.noise_variance),
            misfit_variance=scattered(self.misfit_variance),
        )


def recursion_of(choice: Choice, course: Trajectory, shortest: BlockMoments) -> Recursion:
    vc_model, fit, normal = choice.gmm.vc_model, course.fit, choice.gmm.vc_model.normal
    present = np.flatnonzero(course.present)
    is_changing = np.isin(present, vc_model.change.terms)
    terms, count = present[np.argsort(~is_changing, kind="stable")], int(is_changing.sum())
    places, weights = np.append(terms, vc_model.terms), np.append(course.weights[terms], -1)

    # The constants' normal equations, with every other column of the fit at its best value.
    corrected = (normal.gram - fit.correction * normal.noise)[np.ix_(fit.columns, fit.columns)]
    system = eliminate(corrected, np.flatnonzero(~np.isin(fit.columns, terms[count:])))
    constants = np.zeros((places.size, places.size))
    constants[count:-1, count:-1] = system
    constants[count:-1, -1] = constants[-1, count:-1] = system @ weights[count:-1]

    constant = course.readout[:, :-1] * np.isin(np.arange(vc_model.terms), terms[count:])
    readout = np.ascontiguousarray(course.readout[:, places])
    constant /= _error_units(readout)[:, None]
    row = np.ascontiguousarray(shortest.noise[-1][np.ix_(places, places)] / shortest.rows[-1])
    energy = float(shortest.energies.sum() / shortest.rows.sum())
    row_noise = float(choice.noise_factor * normal.noise_level(fit) * (weights @ row @ weights))
    correction = float(choice.noise_factor * fit.correction)
    recent = _recent(shortest, correction, places)
    fitted = np.array([*vc_model.change.terms, *terms[count:]], int)  # with any that are off now
    changing = len(vc_model.change.terms)
    return Recursion(
        Guide(fitted, course.weights[fitted], changing, choice.scale, correction, terms),
        changing=count,
        watched=np.flatnonzero(choice.gmm.search.roles),
        readout=readout,
        anchors=weights[:-1],
        anchor_errors=np.diag(course.noise + course.misfit)[terms].clip(0) ** 0.5,
        noise_variance=np.sum(constant @ course.noise * constant, axis=1).clip(0),
        misfit_variance=np.sum(constant @ course.misfit * constant, axis=1).clip(0),
        unit_noise=row,
        row_variance=row_noise + LEAST_SHARE**2 * energy,
        floor=max(LEAST_CHANGE, 2 * choice.verdict.unexplained) ** 2,
        faint=SOLVER_SHARE**2 * energy,
        weights=weights,
        normal=constants,
        recent=recent,
    )


def _horizon_variances(overlaps: Overlaps, stride: int) -> Array:
    """`Fixed.horizon_variances`. Over n windows a score's variance has a part from the two ends,
    which does not grow, and a part from the stretch between them, which is a small share of the
    counted one. The ends part when n passes the window's standard deviation, a third of the windows
    that overlap."""
    counts = 2.0 ** np.arange(HORIZONS)
    spans = 1 + 3 * (counts - 1) / (overlaps.samples * stride)
    return np.asarray(overlaps.rows / 2 * counts * (1 / spans**2 + UNCANCELLED / spans))


class RecursiveEstimator:
    """For the left-hand side in column `b` of so many.

    `take_window(gram, usable)` and `report(gram, windows, out)` are the kernels so named.
    """

    def __init__(self, start: Recursion, plan: Plan, b: int, columns: int) -> None:
        self._start, self.scale = start, start.guide.scale
        overlaps, scales, places = plan.overlaps[0][0], plan.scales, len(start.weights)
        fixed = kernels.Fixed(
            columns=np.append(start.guide.present, b),
            changing=start.changing,
            correction=start.guide.correction,
            readout=start.readout,
            error_units=_error_units(start.readout),
            noise_variance=start.noise_variance,
            misfit_variance=start.misfit_variance,
            information=start.information or 0.0,
            unit_noise=start.unit_noise,
            row_variance=start.row_variance,
            horizon_variances=_horizon_variances(overlaps, scales.stride),
            anchors=start.anchors,
            anchor_errors=start.anchor_errors,
        )
        self.state = kernels.State(
            weights=np.array(start.weights),
            stderr=np.array(np.eye(places)[-1] if start.stderr is None else start.stderr),
            normal=np.array(start.normal),
            recent=np.array(start.recent, order="C"),
            bounds=np.zeros((4, places)),
            work=scratch(1, places)[0],
        )
        if start.information is None:
            fixed = fixed._replace(information=kernels.solve_constants(fixed, self.state))
        keep = np.exp(-scales.stride / np.multiply(ALARM_SPANS, scales.lengths[0]))
        scores, totals = start.alarm or zero_sums(len(keep), columns)
        shared = float(overlaps.rows), float(overlaps.samples)
        self._watch = Watch(start.watched, keep, *shared, scores, totals, start.floor, start.faint)
        self._follow(fixed)

    def _follow(self, fixed: kernels.Fixed) -> None:
        self.fixed, state, gram = fixed, self.state, np.zeros((1, 1))
        self.take_window = bound(kernels.take_window, fixed, state, then=(gram, 0))
        self.report = bound(kernels.report, fixed, state, then=(gram, 0, gram[0]))
        self._absorb = bound(kernels.absorb, fixed, state, then=(gram, gram))
        self._check = bound(is_surprising, fixed, state, self._watch, then=(gram, gram, 0))

    def loosen(self) -> None:
        """Until the next selection says which terms have changed, any may have."""
        terms = self.fixed.columns.size - 1
        if self.fixed.changing < terms:
            self._follow(self.fixed._replace(changing=terms))

    def take_sample(self, scale: int, gram: Array, noise: Array, usable: int) -> bool:
        """True if it calls for a new selection."""
        alarm = not scale and self._check(gram, noise, usable)
        if alarm:
            self.loosen()
        elif scale == self.scale and self.fixed.changing < self.fixed.columns.size - 1:
            self._absorb(gram, noise)
        return bool(alarm)

    @property
    def recursion(self) -> Recursion:
        """With the sums as they are now."""
        state = self.state
        return replace(
            self._start,
            changing=self.fixed.changing,
            information=self.fixed.information,
            weights=state.weights,
            stderr=state.stderr,
            normal=state.normal,
            recent=state.recent,
            alarm=(self._watch.sums, self._watch.totals),
        )
