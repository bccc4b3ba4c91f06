"""Holds a choice, which saw the record only by time, against the latest rows.

- A change in time must be the same everywhere. If weights that differ by place explain it better,
  the choice is made again with constants (`medium`).
- So it is if the change is slight and rows are left out, since a little of those gets through.
- So it is if the field has too few shapes to tell a change from a forcing (`shapes`).
- Terms that cancel may fit only because the field has few waves.
- Small scales may be damped in a way that the test function all but hides (`damping`).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..regression.candidates import Candidates
from ..regression.shares import UNEXPLAINED
from ..terms.problem import BARRED, FORCED, FREE
from ..weakform.basis import Basis
from ..weakform.exclusion import Exclusion
from .choice import Choice, explained_by_change
from .medium import Medium
from .model import Review
from .residual_diagnostics import ResidualDiagnostics
from .shapes import has_rank_at_most, has_twin

# Terms cancel if the largest has so many times the squares of b.
CANCELLING = 3.0
# The least complexity of a dissipation that the test function hides: that of a fourth derivative.
HIGH_DERIVATIVE = 2

Chooser = Callable[[Candidates], Choice]


def _has_few_patterns(diagnostics: ResidualDiagnostics, count: int) -> bool:
    """Whether b has at most so many patterns in space. Only all rows of a record can show that."""
    if not (diagnostics.evidence.has_all_rows and diagnostics.equation_sums.has_rows):
        return False
    sums = diagnostics.equation_sums
    noise = float(sums.by_place.noise[0, :, -1, -1].sum())
    return has_rank_at_most(np.nan_to_num(sums.rows[:, -1]), count, noise)


def _keeps_its_shape(diagnostics: ResidualDiagnostics, choice: Choice) -> bool:
    """Whether b has no more patterns in space than terms change, and other terms share those. A
    constant term that earns its place beside them shows a pattern more."""
    gmm = choice.gmm
    changing = len(gmm.vc_model.change.terms)
    has_constants = (gmm.support & (gmm.search.roles == FREE)).any()
    if has_constants or not changing:
        return False
    return has_twin(gmm) and _has_few_patterns(diagnostics, changing)


def _has_few_waves(diagnostics: ResidualDiagnostics, choice: Choice, offered: Candidates) -> bool:
    """Whether it has several fluxes that cancel, and more terms than b has patterns in space. The
    test function takes the harmonics out of powers, so enough of those can fit any few waves."""
    gmm, normal = choice.gmm, choice.gmm.vc_model.normal
    is_chosen = gmm.support[: offered.roles.size] & (offered.roles == FREE)
    largest = np.abs(gmm.fit.weights * normal.norms[gmm.fit.columns]).max(initial=0)
    fluxes_cancel = offered.fluxes[is_chosen].sum() > 1 and largest**2 > CANCELLING * normal.energy
    return bool(fluxes_cancel) and _has_few_patterns(diagnostics, int(is_chosen.sum()) - 1)


def _is_leakage(choice: Choice, exclusion: Exclusion) -> bool:
    """Whether its change is so slight that it may be what gets through of the rows left out."""
    if not (choice.gmm.vc_model.change.terms and exclusion.mask):
        return False
    return explained_by_change(choice.gmm) < UNEXPLAINED


def _overrules(medium: Medium, choice: Choice) -> bool:
    """Whether the choice must be made again because of a medium."""
    is_changing = bool(choice.gmm.vc_model.change.terms)
    return medium.refutes_change if is_changing else medium.explains_misfit


def _offered_in(medium: Medium, offered: Candidates) -> Candidates:
    """Constants. If the medium explains the misfit, only its terms: others would imitate it."""
    if not medium.explains_misfit:
        return offered.constant
    is_kept = medium.support[: offered.roles.size] | (offered.roles == FORCED)
    return replace(offered.constant, roles=np.where(is_kept, offered.roles, BARRED))


def _with_dissipation(
    choice: Choice, diagnostics: ResidualDiagnostics, offered: Candidates, choose: Chooser
) -> Choice | None:
    """With the likeliest high derivative, if that accounts for the damping of small scales. However
    faint it is in b, it is then much of the equation there."""
    gmm = choice.gmm
    is_high = offered.linear & (offered.complexity >= HIGH_DERIVATIVE) & (gmm.search.roles == FREE)
    strengths = gmm.search.strengths(gmm.fitted) * (is_high & ~gmm.fitted)
    if not strengths.any():
        return None
    is_best = np.arange(strengths.size) == strengths.argmax()
    other = choose(replace(offered, roles=np.where(is_best, FORCED, offered.roles)))
    if other.verdict.misfit or diagnostics.of_choice(other).damped_from():
        return None
    return other


def reviewed(
    choice: Choice,
    diagnostics: ResidualDiagnostics,
    basis: Basis,
    offered: Candidates,
    choose: Chooser,
    exclusion: Exclusion,
) -> tuple[Choice, Review]:
    """The choice that stands, and what there is to tell of it.

    `exclusion` is what the evidence does without, and `choose` chooses from other candidates.
    """
    was_changing = bool(choice.gmm.vc_model.change.terms)
    medium = None
    if diagnostics.is_called_for:
        medium = diagnostics.medium(diagnostics.evidence.plan.mask)

    review = Review()
    if medium and _overrules(medium, choice):
        choice = choose(_offered_in(medium, offered))
    elif _is_leakage(choice, exclusion):
        choice = choose(offered.constant)
    elif _keeps_its_shape(diagnostics, choice):
        choice = choose(offered.constant)
        review = Review(has_one_shape=True)
    elif not choice.verdict.misfit and _has_few_waves(diagnostics, choice, offered):
        review = Review(has_few_waves=True)

    if medium and not exclusion.medium:  # otherwise the exclusion tells of it
        replaced_a_change = was_changing and medium.refutes_change and not choice.verdict.misfit
        if medium.explains_misfit or replaced_a_change:
            review = review._replace(varies_in_space=basis.terms[medium.terms[0]])

    has_other_cause = any(review) or exclusion.are_fine or exclusion.regions
    if has_other_cause or choice.verdict.steady or was_changing:
        return choice, review
    wavenumber = diagnostics.damped_from()
    if wavenumber:
        dissipative = _with_dissipation(choice, diagnostics, offered, choose)
        if dissipative:
            return dissipative, review
    return choice, Review(damped_from=wavenumber)
