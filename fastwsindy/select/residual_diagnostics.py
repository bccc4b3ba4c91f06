"""Asks the latest rows where, and at what scales, a chosen equation fails.

The equation's own columns are summed by cell first (`cell_sums`). That costs little, and nearly
always shows that nothing is amiss. Otherwise the whole library is summed by cell, and there are
three explanations to weigh:

    the misfit is confined to some places     `confinement`; they are left out, with a margin
    it is confined to some bands              `confinement`; they are left out
    a coefficient differs by place            `medium`; nothing is left out, and `review` tells
"""

from dataclasses import replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..accumulate.evidence import Evidence
from ..regression.block_moments import LONG_UPSET
from ..regression.candidates import Candidates
from ..regression.criterion import COMPLEXITY_PENALTY, PIECE_PENALTY
from ..regression.shares import LEAST_CHANGE, UNEXPLAINED, ZERO_WITHIN
from ..runtime.arrays import Array
from ..terms.problem import FREE
from ..weakform.basis import Basis, Projection
from ..weakform.exclusion import Exclusion
from ..weakform.regions import TOLD_SHARE, described, grown, with_margin
from ..weakform.row_mask import RowMask
from .cell_sums import CellColumns, CellSums
from .cells import CellMoments, best_weights
from .choice import Choice
from .confinement import Confined, confined
from .damping import damped_bands
from .gmm import GmmFit
from .medium import Medium, best_medium

# A change can be judged on the latest rows only if they span this share of its range.
LEAST_SEEN = 1 / 3
# It takes so many independent places for those that fit to outnumber one that fails.
FEWEST_PLACES = 3
# The latest rows are not looked into if they leave under this share of the record's usual b.
OUTWEIGHED_SHARE = 0.01


class Excluding(Enum):
    """What an equation may ask to have set aside, in the order of a selection's rounds."""

    ANEW = auto()  # in place of what is
    MORE = auto()  # beside it: places beside bands, or bands beside places
    SAME = auto()


def _columns_with_courses(
    gmm: GmmFit, steps: Array, projection: Projection, basis: Basis
) -> CellColumns:
    """The terms, a course for each that changes, and b, for samples at `steps[sample]`."""
    vc_model, terms = gmm.vc_model, gmm.vc_model.terms
    edges = vc_model.blocks.edges
    centres = (edges[1:] + edges[:-1]) / 2
    by_block = vc_model.by_block(gmm.fit.columns, gmm.fit.weights)  # [block, column]
    by_sample = np.array([np.interp(steps, centres, weights) for weights in by_block.T])
    means = by_sample.mean(axis=1)
    is_seen = np.ptp(by_sample, axis=1) > LEAST_SEEN * np.ptp(by_block, axis=0)
    changing = [term for term in vc_model.change.terms if is_seen[term]]

    source = np.array([*range(terms), *changing, terms])
    shapes = np.ones((steps.size, source.size))
    shapes[:, terms:-1] = (by_sample - means[:, None])[changing].T
    lhs_weights = np.insert(basis.lhs_weights, terms, np.zeros(len(changing)))
    typical = np.insert(means, terms, np.ones(len(changing)))
    return CellColumns(projection, source, shapes, lhs_weights, typical, basis.rows_a_query)


def _candidates_with_courses(gmm: GmmFit, changing: Array) -> Candidates:
    """The terms, and a course for each of the `changing` ones, which pays for its pieces too."""
    vc_model, offered, count = gmm.vc_model, gmm.vc_model.candidates, changing.size
    pieces = PIECE_PENALTY * vc_model.change.shapes.shape[1] / COMPLEXITY_PENALTY
    return replace(
        Candidates.plain(vc_model.terms + count),
        roles=np.append(vc_model.roles, np.full(count, FREE, vc_model.roles.dtype)),
        complexity=np.append(offered.complexity, offered.complexity[changing] + pieces),
        directed=np.append(offered.directed, np.zeros(count, bool)),
    )


def _medium_beats_bands(medium: Medium, bands: Confined) -> bool:
    """It does if it fits as well, unless it needs several terms where the other bands just fit."""
    if len(medium.terms) > 1 and bands.unexplained < UNEXPLAINED:
        return False
    return medium.unexplained <= max(bands.unexplained, UNEXPLAINED)


def _medium_accounts_for(medium: Medium, places: Confined) -> bool:
    """Whether the places may fail just because one term of the equation has other weights there."""
    return bool(medium.needs_one_term and places.support[medium.terms[0]])


def _medium_beats_places(medium: Medium, places: Confined) -> bool:
    """It does if it accounts for them, and the weight is not constant in the other places."""
    is_uneven = places.unexplained > max(medium.unexplained, LEAST_CHANGE)
    return _medium_accounts_for(medium, places) and is_uneven


def _places_beat_bands(places: Confined, bands: Confined) -> bool:
    """They do if they keep more of the record; or if the bands are the small scales, which
    whatever lies in one place has too."""
    return bands.is_fine or bands.kept_share < places.kept_share


def _what_to_exclude(
    places: Confined | None, bands: Confined | None, medium: Medium | None
) -> Confined | None:
    """The `places`, the `bands`, or neither. Each explanation is None if it does not hold."""
    if medium and bands and _medium_beats_bands(medium, bands):
        bands = None
    if medium and places and _medium_beats_places(medium, places):
        places = None
    if places and bands:
        return places if _places_beat_bands(places, bands) else bands
    return places or bands


class ResidualDiagnostics:
    """For one choice of one equation.

    Its columns are the terms of the `projection`, a *course* for each that may change, and b. A
    course is a term's column times the change that the choice found in its weight. `mean_energy` is
    the mean square of b in a row of the shortest window, over all evidence.
    """

    def __init__(
        self,
        evidence: Evidence,
        projection: Projection,
        basis: Basis,
        mean_energy: float,
        choice: Choice,
    ) -> None:
        assert evidence.recent
        self.evidence = evidence
        self._lattice = evidence.plan.space.lattice
        self._basis = basis
        self._mean_energy = mean_energy
        self._choice = choice

        gmm = choice.changing or choice.gmm
        terms = gmm.vc_model.terms
        steps = evidence.recent.steps[evidence.recent.slots]
        columns = self._columns = _columns_with_courses(gmm, steps, projection, basis)
        changing = columns.source[terms:-1]
        self._candidates = _candidates_with_courses(gmm, changing)
        self._is_course = np.arange(terms + changing.size) >= terms
        self._support = np.append(gmm.fitted, np.ones(changing.size, bool))

        # If this is the equation of u_t, the column of u; otherwise none.
        self._field = np.flatnonzero([f"{term}_t" == basis.lhs for term in basis.terms[:terms]])
        is_used = (columns.typical != 0) | (columns.lhs_weights != 0)
        self._used = np.union1d(np.flatnonzero(is_used), self._field)
        self._sums: dict[RowMask, CellSums] = {}
        self._media: dict[RowMask, Medium | None] = {}

    def of_choice(self, choice: Choice) -> "ResidualDiagnostics":
        """For another choice from the same evidence."""
        projection = self._columns.projection
        return ResidualDiagnostics(
            self.evidence, projection, self._basis, self._mean_energy, choice
        )

    def _library_sums(self, mask: RowMask) -> CellSums:
        """Of all columns. They may be large, so only those under the latest mask are kept."""
        if mask not in self._sums:
            self._sums = {mask: CellSums(self.evidence, self._columns, mask)}
        return self._sums[mask]

    @cached_property
    def equation_sums(self) -> CellSums:
        """Of just the equation's columns and the field's, under the present mask."""
        return CellSums(self.evidence, self._columns.among(self._used), self.evidence.plan.mask)

    @cached_property
    def _fails_somewhere(self) -> bool:
        """Whether the equation as it stands fails in any cell that passes the mask."""
        sums = self.equation_sums
        if not sums.has_rows:
            return False
        vector = sums.columns.typical
        if sums.by_place.heterogeneity(vector) > ZERO_WITHIN:
            return True
        no_penalties = np.zeros(vector.size - 1)
        return any(
            cells.explanation(vector, no_penalties).failing.any()
            for cells in (sums.by_place, sums.by_band)
            if cells is not None
        )

    @cached_property
    def _is_outweighed(self) -> bool:
        """Whether the evidence goes back further than the latest rows, and what the equation leaves
        on those is nothing beside it, as when a field has died away."""
        if self.evidence.has_all_rows:
            return False
        if not self.equation_sums.has_rows:
            return True
        cells = self.equation_sums.by_place
        excess_a_row = cells.excess(cells.typical)[0].sum() / cells.rows[0].sum()
        return bool(excess_a_row < OUTWEIGHED_SHARE**2 * self._mean_energy)

    @property
    def _is_early(self) -> bool:
        """Whether something has just begun to happen. Until it has passed through a few windows,
        it is confined in time, and that can look like anything."""
        verdict, blocks = self._choice.verdict, self._choice.gmm.vc_model.blocks
        lately = blocks.edges[-1] - blocks.lasting(LONG_UPSET)
        return verdict.is_brief or bool(verdict.set_aside and verdict.set_aside[0] > lately)

    @property
    def _is_in_doubt(self) -> bool:
        """Whether the equation does not fit, or fits only by a change that is new."""
        verdict, vc_model = self._choice.verdict, self._choice.gmm.vc_model
        is_new = not set(vc_model.change.terms) <= set(vc_model.candidates.varied)
        return (verdict.misfit or is_new) and not verdict.steady

    @property
    def _is_urgent(self) -> bool:
        """Whether there is reason enough to change a mask that stands."""
        return self._is_in_doubt and not self._is_outweighed

    @property
    def is_called_for(self) -> bool:
        """Whether the whole library should be summed by cell. A change that has stood until the
        row buffer was full is not looked into again."""
        if self._is_in_doubt:
            return not self._is_outweighed
        is_changing = bool(self._choice.gmm.vc_model.change.terms)
        if self._choice.verdict.steady or (is_changing and not self.evidence.has_all_rows):
            return False
        return self._fails_somewhere and not self._is_outweighed

    def medium(self, mask: RowMask) -> Medium | None:
        """The weights that differ by place in the rows that pass a mask, if any do."""
        if mask not in self._media:
            sums = self._library_sums(mask)
            if not sums.has_rows:
                return None
            self._media[mask] = best_medium(
                sums.by_place, self._candidates, self._support, self._is_course
            )
        return self._media[mask]

    def damped_from(self) -> float | None:
        """The wavenumber past which the field is damped more than the equation says, if it is.
        Missing queries spread a little of every band over the finest, which would drown that."""
        sums = self.equation_sums
        if not (self._field.size and sums.is_everywhere and sums.by_band):
            return None
        bands = damped_bands(sums.by_band, int(np.searchsorted(self._used, self._field[0])))
        return self._lattice.spans(bands)[0][0] if bands.any() else None

    def exclusion(self, excluding: Excluding, before: Exclusion) -> Exclusion:
        """What to leave out for this equation's sake, given what was left out `before`."""
        if excluding is Excluding.SAME or self._is_early:
            return before
        if excluding is Excluding.MORE:
            return self._extended(before, only_new_kind=True) if self._is_urgent else before
        if not before.mask:
            return self._extended(Exclusion()) if self.is_called_for else before
        if self.evidence.has_all_rows:
            return self._extended(Exclusion())
        # Another mask would now cost all evidence that is older than the latest rows. So the
        # present one must let a confined misfit through, and there must be one to replace it.
        if not self._is_urgent or self._extended(before) is before:
            return before
        replacement = self._extended(Exclusion())
        return replacement if replacement.mask else before

    def _extended(self, before: Exclusion, only_new_kind: bool = False) -> Exclusion:
        """With more places, or more bands; or `before` itself, if the misfit is not confined.

        Cells that were taken in small bites could come to hide any misfit. So with `only_new_kind`
        places are not added to places, nor bands to bands.
        """
        sums = self._library_sums(before.mask)
        if not sums.has_rows:
            return before
        medium = self.medium(before.mask)
        places = bands = None
        if not (only_new_kind and before.regions):
            places = self._failing_places(sums, medium)
        if not (only_new_kind and before.wavenumbers):
            bands = self._failing_bands(sums, medium)

        rival = medium if medium and self._is_rival(medium) else None
        excluded = _what_to_exclude(places, bands, rival)
        if excluded is None:
            return before
        if excluded is bands:
            return self._without_bands(before, excluded, sums)
        exclusion = self._without_places(before, excluded, sums)
        if rival and _medium_accounts_for(rival, excluded):
            return replace(exclusion, medium=self._basis.terms[rival.terms[0]])
        return exclusion

    def _is_rival(self, medium: Medium) -> bool:
        """Whether it competes with leaving cells out. A steady source is the term 1 with weights
        that differ by place, but it is no medium."""
        return medium.explains_misfit and self._basis.terms[medium.terms[0]] != "1"

    def _failing_places(self, sums: CellSums, medium: Medium | None) -> Confined | None:
        if sums.by_place.unshared.sum() < FEWEST_PLACES:
            return None
        starts = medium.starts if medium else []
        return self._confined(sums.by_place, sums.place_guesses(), starts, medium)

    def _failing_bands(self, sums: CellSums, medium: Medium | None) -> Confined | None:
        if sums.by_band is None:
            return None
        return self._confined(sums.by_band, sums.band_guesses(), [], medium)

    def _confined(
        self, cells: CellMoments, guesses: Array, starts: list[Array], medium: Medium | None
    ) -> Confined | None:
        """Courses can hide a source, so it is sought without them first. They are also too rough to
        judge a slight misfit by, and so come in only if the choice leaves much."""
        is_misfit = self._choice.verdict.misfit
        with_courses, steady = self._candidates, self._candidates.without(self._is_course)
        normal = cells.normal_equations(cells.everywhere)
        to_beat = steady if medium and medium.refutes_change else with_courses
        plain = best_weights(normal, to_beat, self._support)
        confinement = confined(cells, steady, plain, guesses, starts, is_misfit)
        if confinement is None and is_misfit and self._is_course.any():
            plain = best_weights(normal, with_courses, self._support)
            return confined(cells, with_courses, plain, guesses, starts, is_misfit)
        return confinement

    def _without_places(self, before: Exclusion, places: Confined, sums: CellSums) -> Exclusion:
        """The failing tiles grow into the doubtful ones that touch them, and get a margin."""
        lattice, shape = self._lattice, sums.tile_shape
        tiles = grown(places.failing.reshape(shape), places.doubtful.reshape(shape), lattice)
        queries = with_margin(tiles.ravel()[sums.tiles], before.mask.by_query(lattice), lattice)
        excess_a_row = places.excess / np.maximum(sums.by_place.rows[0], 1)
        regions = (*before.regions, *described(excess_a_row.reshape(shape), lattice))
        return replace(before, mask=before.mask | RowMask.of(queries), regions=regions)

    def _without_bands(self, before: Exclusion, bands: Confined, sums: CellSums) -> Exclusion:
        """An open axis spreads a wave over all longer ones, so those are left out with it."""
        assert sums.by_band
        lattice, failing = self._lattice, bands.failing.copy()
        if not (bands.is_fine or all(lattice.grid.periodic)):
            failing[: np.argmax(bands.excess)] = True
            if sums.by_band.normal_equations(~failing).is_steady:
                return before
        is_told = bands.excess > TOLD_SHARE**2 * bands.excess.max()
        share = float(np.average(failing, weights=sums.by_band.energies[0]))
        return replace(
            before,
            mask=before.mask | RowMask.of(bands=failing),
            wavenumbers=tuple(sorted({*before.wavenumbers, *lattice.spans(is_told)})),
            are_fine=before.are_fine or bands.is_fine,
            band_share=1 - (1 - before.band_share) * (1 - share),
        )
