"""Follows one equation's coefficients from one choice to the next, at a few microseconds a window.

Constant weights go on gathering the normal equations of the chosen scale, so they always rest on
the whole record. Changing ones are estimated from the latest windows, over the longest horizon
that shows no lag.
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import bound
from ..linear_kernels import scratch
from . import constants
from . import follow_kernels as kernels
from .alarm_kernels import Watch, is_surprising, zero_sums
from .choice import Choice
from .course import Course
from .evidence import Sums
from .score import eliminate

HORIZONS = 10  # of 1, 2, 4, ... windows
_SPANS = np.array([0.5, 4.0])  # over which the alarm looks back, in window lengths


class Follower:
    """`take_window(gram, usable)` and `report(gram, windows, out)` are the kernels so named."""

    def __init__(self, scale: int, plan: kernels.Plan, state: kernels.State, watch: Watch) -> None:
        self.scale, self.state, self.watch = scale, state, watch
        self._follow(plan)

    def _follow(self, plan: kernels.Plan) -> None:
        self.plan, state, gram = plan, self.state, np.zeros((1, 1))
        self.take_window = bound(kernels.take_window, plan, state, then=(gram, 0))
        self.report = bound(kernels.report, plan, state, then=(gram, 0, gram[0]))
        self._absorb = bound(kernels.absorb, plan, state, then=(gram, gram, 0.0))
        self._check = bound(is_surprising, plan, state, self.watch, then=(gram, gram, 0))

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
            self._absorb(gram, noise, constants.OUTLYING)
        return bool(alarm)


def new_state(plan: kernels.Plan) -> kernels.State:
    places = plan.columns.size
    return kernels.State(
        weights=np.zeros(places),
        errors=np.append(np.zeros(places - 1), 1.0),
        normal=np.zeros((places, places)),
        recent=np.zeros((places, places, 2, HORIZONS)),
        bounds=np.zeros((3, places)),
        work=scratch(1, places)[0],
    )


def new_watch(
    terms: Array, columns: int, sums: Sums, stride: int, floor: float, faint: float
) -> Watch:
    keep = np.exp(-stride / (_SPANS * sums.length))
    in_space, in_time = map(float, sums.overlaps)
    zeros = zero_sums(len(keep), columns)
    return Watch(terms, keep, in_space, in_time, *zeros, constants.ALARM, floor, faint)


def _recent(sums: Sums, correction: float, places: Array) -> Array:
    """`State.recent`, as if each block's windows had come in evenly."""
    ages, keep = sums.edges[-1] - sums.edges, 1 - 0.5 ** np.arange(HORIZONS)[:, None]
    shares = np.diff(keep**ages, axis=1) / (1 - keep) / sums.samples
    gram, noise = (part[:, places[:, None], places] for part in (sums.gram, sums.noise))
    return np.tensordot(np.stack([gram, gram - correction * noise], -1), shares, (0, 1))


def follow(
    choice: Choice, course: Course, shortest: Sums, stride: int, b: int, columns: int
) -> Follower:
    """`shortest` is the evidence of scale 0. `b` is the left side's column, among so many."""
    trial, fit, pool = choice.trial, course.fit, choice.trial.pool
    present, readout = np.flatnonzero(course.present), course.readout()
    is_changing = np.isin(present, trial.change.terms)
    order = np.argsort(~is_changing, kind="stable")
    terms, readout, count = present[order], readout[:, order], int(is_changing.sum())
    places, now = np.append(terms, trial.terms), course.now[terms]
    weights = np.append(now @ fit.weights, -1)

    # The constants' normal equations, with every other column of the fit at its best value.
    constant = np.isin(fit.columns, terms[count:])
    inner = np.ix_(fit.columns, fit.columns)
    system = eliminate(
        pool.gram[inner] - fit.correction * pool.noise[inner], np.flatnonzero(~constant)
    )
    normal = np.zeros((places.size, places.size))
    normal[count:-1, count:-1] = system
    normal[count:-1, -1] = normal[-1, count:-1] = system @ weights[count:-1]

    def variances(covariance: Array) -> Array:
        rows = readout[:, count:] @ now[count:]
        return np.asarray(np.einsum("ia,ab,ib->i", rows, covariance, rows).clip(0))

    # Over n independent windows a score's variance has a part from the two ends, which does not
    # grow, and a part from the stretch between them, which is a small share of the counted one.
    spans = 1 + (2.0 ** np.arange(HORIZONS) - 1) / (shortest.overlaps.samples * stride)
    counted = shortest.overlaps.rows / 2 * 2.0 ** np.arange(HORIZONS)
    row = shortest.noise[-1][np.ix_(places, places)] / shortest.rows[-1]
    level = trial.noise_level(fit)
    energy = shortest.gram[:, -1, -1].sum() / shortest.rows.sum()
    row_variance = level * (weights @ row @ weights) + constants.LEAST_SHARE**2 * energy
    errors = np.einsum("ia,ab,ib->i", now, course.noise + course.misfit, now).clip(0) ** 0.5
    plan = kernels.Plan(
        columns=np.append(terms, b),
        changing=count,
        correction=float(fit.correction),
        readout=np.ascontiguousarray(readout),
        noise_variance=variances(course.noise),
        misfit_variance=variances(course.misfit),
        information=0.0,
        unit_noise=np.ascontiguousarray(row),
        row_variance=float(row_variance),
        horizon_variances=counted * (1 / spans**2 + 0.1 / spans),
        anchors=weights[:-1].copy(),
        anchor_errors=errors,
        agreement=constants.AGREEMENT,
        least_share=constants.SOLVER_SHARE,
    )
    recent = _recent(shortest, fit.correction, places)
    state = new_state(plan)
    state.weights[:], state.normal[:], state.recent[:] = weights, normal, recent
    plan = plan._replace(information=kernels.solve_constants(plan, state))
    floor = max(constants.SOLVER_SHARE / 2, 2 * choice.verdict.unexplained) ** 2
    watched = np.flatnonzero(trial.search.roles)
    faint = constants.SOLVER_SHARE**2 * energy
    return Follower(
        choice.scale, plan, state, new_watch(watched, columns, shortest, stride, floor, faint)
    )
