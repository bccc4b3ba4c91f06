"""Follows one equation's coefficients between selections, at a few microseconds a window.

With v = (w, -1), A a Gram matrix and N its noise's, the weights solve (A - c N) v = 0 in the rows
of the terms. Constant weights go on gathering those sums at the chosen scale, so they always rest
on the whole record. Changing ones are estimated by recursive least squares with forgetting,

    A_h <- (1 - 2^-h) A_h + A of the latest window,    for each *horizon* h = 0, 1, 2, ...,

over the longest horizon that shows no lag. That is the rule of intersecting confidence intervals:
Goldenshluger and Nemirovski (1997), "On spatially adaptive estimation of nonparametric regression".
This module sets the sums up, and `recursive_kernels` updates them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..accumulate.history import Guide
from ..plan import Plan
from ..regression.block_moments import BlockMoments, Overlaps
from ..regression.linear_kernels import scratch
from ..regression.normal_equations import Fit, NormalEquations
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
# The alarm looks back over so many window lengths: the first for jumps, the second for drifts.
ALARM_SPANS = (0.5, 4.0)


def _fading_sums(blocks: BlockMoments, correction: float, places: Array) -> Array:
    """`State.recent`, as if each block's windows had come in evenly."""
    ages = blocks.edges[-1] - blocks.edges
    forgetting = 1 - 0.5 ** np.arange(HORIZONS)[:, None]
    shares = np.diff(forgetting**ages, axis=1) / (1 - forgetting) / blocks.samples
    gram, noise = (part[:, places[:, None], places] for part in (blocks.gram, blocks.noise))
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
        """Renumbered for a library of `count` terms, of which it was made among just `terms`."""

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


def _constants_system(normal: NormalEquations, fit: Fit, constants: Array, weights: Array) -> Array:
    """`State.normal`: the normal equations of the terms `constants`, with every other column of the
    fit at its best value. They are the last of the `weights[place]` but for b."""
    corrected = (normal.gram - fit.correction * normal.noise)[np.ix_(fit.columns, fit.columns)]
    reduced = eliminate(corrected, np.flatnonzero(~np.isin(fit.columns, constants)))
    places = slice(weights.size - 1 - constants.size, -1)
    system = np.zeros((weights.size, weights.size))
    system[places, places] = reduced
    system[places, -1] = system[-1, places] = reduced @ weights[places]
    return system


def recursion_of(choice: Choice, trajectory: Trajectory, shortest: BlockMoments) -> Recursion:
    """Where a choice leaves off. `shortest` is the evidence in the shortest window."""
    vc_model, fit = choice.gmm.vc_model, trajectory.fit
    normal = vc_model.normal
    present = np.flatnonzero(trajectory.present)
    is_changing = np.isin(present, vc_model.change.terms)
    constants = present[~is_changing]
    terms = np.append(present[is_changing], constants)
    places = np.append(terms, vc_model.terms)
    weights = np.append(trajectory.weights[terms], -1)

    readout = np.ascontiguousarray(trajectory.readout[:, places])
    of_constants = trajectory.readout[:, :-1] * np.isin(np.arange(vc_model.terms), constants)
    of_constants /= _error_units(readout)[:, None]

    def reported_variances(covariance: Array) -> Array:
        """[term]: what the constant weights' errors give the reported coefficients."""
        return np.asarray(np.sum(of_constants @ covariance * of_constants, axis=1).clip(0))

    row_noise = np.ascontiguousarray(shortest.noise[-1][np.ix_(places, places)] / shortest.rows[-1])
    row_energy = float(shortest.energies.sum() / shortest.rows.sum())
    noise_level = choice.noise_factor * normal.noise_level(fit)
    residual_noise = float(noise_level * (weights @ row_noise @ weights))
    correction = float(choice.noise_factor * fit.correction)
    fitted = np.array([*vc_model.change.terms, *constants], int)  # with any that are off now
    changing = len(vc_model.change.terms)
    return Recursion(
        Guide(fitted, trajectory.weights[fitted], changing, choice.scale, correction, terms),
        changing=int(is_changing.sum()),
        watched=np.flatnonzero(choice.gmm.search.roles),
        readout=readout,
        anchors=weights[:-1],
        anchor_errors=np.diag(trajectory.noise + trajectory.misfit)[terms].clip(0) ** 0.5,
        noise_variance=reported_variances(trajectory.noise),
        misfit_variance=reported_variances(trajectory.misfit),
        unit_noise=row_noise,
        row_variance=residual_noise + LEAST_SHARE**2 * row_energy,
        floor=max(LEAST_CHANGE, 2 * choice.verdict.unexplained) ** 2,
        faint=SOLVER_SHARE**2 * row_energy,
        weights=weights,
        normal=_constants_system(normal, fit, constants, weights),
        recent=_fading_sums(shortest, correction, places),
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
    """For the left-hand side in column `b` of a Gram matrix of so many `columns`.

    `take_window(gram, usable)` and `report(gram, windows, out)` are the kernels so named.
    """

    def __init__(self, start: Recursion, plan: Plan, b: int, columns: int) -> None:
        self._start = start
        self.scale = start.guide.scale
        overlaps, scales = plan.overlaps[0][0], plan.scales
        places = len(start.weights)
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
        forgetting = np.exp(-scales.stride / np.multiply(ALARM_SPANS, scales.lengths[0]))
        scores, totals = start.alarm or zero_sums(len(forgetting), columns)
        shared = float(overlaps.rows), float(overlaps.samples)
        self._watch = Watch(
            start.watched, forgetting, *shared, scores, totals, start.floor, start.faint
        )
        self._bind_kernels(fixed)

    def _bind_kernels(self, fixed: kernels.Fixed) -> None:
        self.fixed = fixed
        state = self.state
        gram = np.zeros((1, 1))  # only its type matters
        self.take_window = bound(kernels.take_window, fixed, state, then=(gram, 0))
        self.report = bound(kernels.report, fixed, state, then=(gram, 0, gram[0]))
        self._absorb = bound(kernels.absorb, fixed, state, then=(gram, gram))
        self._check = bound(is_surprising, fixed, state, self._watch, then=(gram, gram, 0))

    def loosen(self) -> None:
        """Until the next selection says which terms have changed, any may have."""
        terms = self.fixed.columns.size - 1
        if self.fixed.changing < terms:
            self._bind_kernels(self.fixed._replace(changing=terms))

    def take_sample(self, scale: int, gram: Array, noise: Array, usable: int) -> bool:
        """True if it calls for a new selection."""
        alarm = scale == 0 and self._check(gram, noise, usable)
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
