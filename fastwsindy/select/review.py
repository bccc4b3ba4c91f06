"""Holds a choice, which saw the record only by time, against the latest rows.

- A change in time must be the same everywhere. If weights that differ by place explain it better,
  the choice is made again with constants.
- So it is if the field has too few shapes to tell a change from a forcing.
- Terms that cancel may fit only because the field has few waves.
- Small scales may be damped in a way that the test function all but hides.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..calibrate.symmetry import CONTRAST
from ..regression.candidates import Candidates
from ..regression.shares import UNEXPLAINED
from ..terms.problem import BARRED, FORCED, FREE
from ..weakform.basis import Basis
from ..weakform.exclusion import Exclusion
from .choice import Choice, explained_by_change
from .model import Review
from .residual_diagnostics import ResidualDiagnostics
from .shapes import has_twin, is_within


def _keeps_its_shape(diagnostics: ResidualDiagnostics, choice: Choice) -> bool:
    """Whether b has no more patterns in space than terms change, and other terms share those. A
    constant term that earns its place beside them shows a pattern more."""
    gmm, count = choice.gmm, len(choice.gmm.vc_model.change.terms)
    constants_too = (gmm.support & (gmm.search.roles == FREE)).any()
    if constants_too or not (
        count and diagnostics.evidence.has_all_rows and diagnostics.glance.has_rows
    ):
        return False
    survey = diagnostics.glance
    noise = float(survey.by_place.noise[0, :, -1, -1].sum())
    return has_twin(gmm) and is_within(np.nan_to_num(survey.rows[:, -1]), count, noise)


def _has_few_waves(diagnostics: ResidualDiagnostics, choice: Choice, offered: Candidates) -> bool:
    """Whether it has several fluxes that cancel, and more terms than b has patterns in space. The
    test function takes the harmonics out of powers, so enough of those can fit any few waves."""
    gmm, normal = choice.gmm, choice.gmm.vc_model.normal
    is_free = gmm.support[: offered.roles.size] & (offered.roles == FREE)
    count, fluxes = int(is_free.sum()), int(offered.fluxes[is_free].sum())
    largest = np.abs(gmm.fit.weights * normal.norms[gmm.fit.columns]).max(initial=0)
    is_suspect = fluxes > 1 and largest**2 > CONTRAST * normal.energy
    if not (is_suspect and diagnostics.evidence.has_all_rows and diagnostics.glance.has_rows):
        return False
    noise = float(diagnostics.glance.by_place.noise[0, :, -1, -1].sum())
    return is_within(np.nan_to_num(diagnostics.glance.rows[:, -1]), count - 1, noise)


def _with_dissipation(
    choice: Choice,
    diagnostics: ResidualDiagnostics,
    offered: Candidates,
    choose: Callable[[Candidates], Choice],
) -> Choice | None:
    """With the likeliest high derivative, if that accounts for the damping of small scales. However
    faint it is in b, it is then much of the equation there."""
    gmm = choice.gmm
    is_high = offered.linear & (offered.complexity >= 2) & (gmm.search.roles == FREE)
    if not (strengths := gmm.search.strengths(gmm.fitted) * (is_high & ~gmm.fitted)).any():
        return None
    is_best = np.arange(strengths.size) == strengths.argmax()
    other = choose(replace(offered, roles=np.where(is_best, FORCED, offered.roles)))
    return None if other.verdict.misfit or diagnostics.about(other).damped_from() else other


def reviewed(
    choice: Choice,
    diagnostics: ResidualDiagnostics,
    basis: Basis,
    offered: Candidates,
    choose: Callable[[Candidates], Choice],
    exclusion: Exclusion,
) -> tuple[Choice, Review]:
    """`exclusion` is what the evidence does without, and `choose` chooses from other candidates."""
    review, constant = Review(), offered.constant
    medium = (
        diagnostics.medium(diagnostics.evidence.plan.mask) if diagnostics.is_called_for else None
    )
    is_changing = bool(choice.gmm.vc_model.change.terms)
    if medium and (medium.refutes if is_changing else medium.is_enough):
        # Any other term would only imitate the medium.
        is_offered = medium.support[: offered.roles.size] | (offered.roles == FORCED)
        roles = np.where(is_offered | (not medium.is_enough), offered.roles, BARRED)
        choice = choose(replace(constant, roles=roles))
    elif is_changing and exclusion.mask and explained_by_change(choice.gmm) < UNEXPLAINED:
        choice = choose(constant)  # a little of what is set aside always gets through
    elif _keeps_its_shape(diagnostics, choice):
        choice, review = choose(constant), Review(has_one_shape=True)
    elif not choice.verdict.misfit and _has_few_waves(diagnostics, choice, offered):
        review = Review(has_few_waves=True)
    is_refuted = is_changing and medium and medium.refutes and not choice.verdict.misfit
    if medium and (medium.is_enough or is_refuted) and not exclusion.medium:
        review = review._replace(varies_in_space=basis.terms[medium.terms[0]])
    is_told = any(review) or exclusion.are_fine or exclusion.regions
    if is_told or choice.verdict.steady or is_changing:
        return choice, review
    least = diagnostics.damped_from()
    cured = _with_dissipation(choice, diagnostics, offered, choose) if least else None
    return (cured, review) if cured else (choice, Review(damped_from=least))
