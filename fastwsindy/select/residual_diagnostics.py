"""Asks the tape where, and at what scales, a chosen equation fails.

A look at the equation's own residual costs little, and nearly always ends it. Otherwise the whole
library is summed by cell, and the misfit may turn out to be confined, or due to a medium.
"""

from dataclasses import replace
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np

from ..accumulate.evidence import Evidence
from ..regression.block_moments import LONG_UPSET, PARTS
from ..regression.candidates import Candidates
from ..regression.criterion import COMPLEXITY_PENALTY, PIECE_PENALTY
from ..regression.shares import LEAST_CHANGE, UNEXPLAINED, ZERO_WITHIN
from ..runtime.arrays import Array
from ..terms.problem import FREE
from ..weakform.basis import Basis, Projection
from ..weakform.exclusion import Exclusion
from ..weakform.regions import TOLD_SHARE, described, grown, with_margin
from ..weakform.row_mask import RowMask
from .alarm_kernels import CLEARLY_LESS
from .cell_sums import CellColumns, CellSums
from .cells import CellMoments, best_weights
from .choice import Choice
from .confinement import Confined, confined
from .damping import damped
from .medium import Medium, by_place


class Excluding(Enum):
    """What an equation may ask to have set aside, in the order of a choice's rounds."""

    ANEW = auto()  # in place of what is
    MORE = auto()  # beside it: places beside bands, or bands beside places
    SAME = auto()


class ResidualDiagnostics:
    """Its columns are the terms of the `projection`, a *course* for each that may change, and b.
    A course is a term's column times the change that the choice found in its weight."""

    def __init__(
        self, evidence: Evidence, projection: Projection, basis: Basis, usual: float, choice: Choice
    ) -> None:
        """`usual` is the mean square of b in a row of the shortest window, over all evidence."""
        assert evidence.recent
        self._lattice = evidence.plan.space.lattice
        self.evidence, self._basis, self._usual, self._choice = evidence, basis, usual, choice
        self.about = partial(
            ResidualDiagnostics, evidence, projection, basis, usual
        )  # another choice
        gmm, tape = choice.changing or choice.gmm, evidence.recent
        vc_model, fit, terms = gmm.vc_model, gmm.fit, gmm.vc_model.terms
        edges, ticks = vc_model.blocks.edges, tape.steps[tape.slots]
        by_block = vc_model.by_block(fit.columns, fit.weights)
        weights = np.array([np.interp(ticks, (edges[1:] + edges[:-1]) / 2, w) for w in by_block.T])
        means = weights.mean(axis=1)
        # A change that was mostly over before the tape began cannot be judged on it.
        is_seen = np.ptp(weights, axis=1) > CLEARLY_LESS * np.ptp(by_block, axis=0)
        changing = [j for j in vc_model.change.terms if is_seen[j]]
        source = np.array([*range(terms), *changing, terms])
        shapes = np.ones((ticks.size, source.size))
        shapes[:, terms:-1] = (weights - means[:, None])[changing].T
        ones = np.ones(len(changing))
        whole, typical = (
            np.insert(basis.lhs_weights, terms, 0 * ones),
            np.insert(means, terms, ones),
        )
        self._columns = CellColumns(projection, source, shapes, whole, typical, basis.rows_a_query)
        self._courses = np.arange(source.size - 1) >= terms
        offered = vc_model.candidates
        pieces = PIECE_PENALTY * vc_model.change.shapes.shape[1] / COMPLEXITY_PENALTY
        self._candidates = replace(
            Candidates.plain(source.size - 1),
            roles=np.append(vc_model.roles, FREE * ones).astype(vc_model.roles.dtype),
            complexity=np.append(offered.complexity, offered.complexity[changing] + pieces),
            directed=offered.directed[source[:-1]] & ~self._courses,
        )
        self._start = np.append(gmm.fitted, ones > 0)
        is_field = np.array([f"{term}_t" == basis.lhs for term in basis.terms])[source[:terms]]
        self._field = np.flatnonzero(is_field)  # u's column, if this is u_t and it has one
        self.used = np.union1d(np.flatnonzero((typical != 0) | (whole != 0)), self._field)
        self._surveys: dict[RowMask, CellSums] = {}
        self._media: dict[RowMask, Medium | None] = {}

    def _survey(self, mask: RowMask) -> CellSums:
        """Of the whole library. It may be large, so only one is kept."""
        if mask not in self._surveys:
            self._surveys = {mask: CellSums(self.evidence, self._columns, mask)}
        return self._surveys[mask]

    @cached_property
    def glance(self) -> CellSums:
        """Of just the columns that are `used`, under the present mask."""
        return CellSums(self.evidence, self._columns.among(self.used), self.evidence.plan.mask)

    @cached_property
    def _fails_somewhere(self) -> bool:
        """Whether the equation as it stands fails in any cell that passes the mask."""
        survey, vector = self.glance, self._columns.typical[self.used]
        return survey.by_place.local_surprise(vector) > ZERO_WITHIN or any(
            cells and cells.judged(vector, 0 * vector[:-1]).failing.any()
            for cells in (survey.by_place, survey.by_band)
        )

    @cached_property
    def _is_outweighed(self) -> bool:
        """Whether the evidence goes back further than the tape, and what the equation leaves on the
        tape is nothing beside it, as when a field has died away."""
        if self.evidence.has_all_rows or not self.glance.has_rows:
            return not self.evidence.has_all_rows
        cells, left = self.glance.by_place, self._columns.typical[self.used]
        by_row = cells.excess(left)[0].sum() / cells.rows[0].sum()
        return bool(by_row < LEAST_CHANGE**2 * self._usual)

    @property
    def _is_early(self) -> bool:
        """Whether something has just begun to happen. Until it has passed through a few windows,
        it is confined in time, and that can look like anything."""
        verdict, evidence = self._choice.verdict, self._choice.gmm.vc_model.blocks
        since = evidence.edges[-1] - evidence.lasting(LONG_UPSET)
        return verdict.is_brief or bool(verdict.set_aside and verdict.set_aside[0] > since)

    @property
    def is_urgent(self) -> bool:
        """Whether the equation does not fit, or fits only by a change that is new."""
        verdict, vc_model = self._choice.verdict, self._choice.gmm.vc_model
        is_new = not set(vc_model.change.terms) <= set(vc_model.candidates.varied)
        return (verdict.misfit or is_new) and not verdict.steady

    @property
    def is_called_for(self) -> bool:
        """A change that has stood until the tape ran out is not looked into again."""
        is_old = bool(self._choice.gmm.vc_model.change.terms) and not self.evidence.has_all_rows
        is_open = not (is_old or self._choice.verdict.steady)
        is_felt = self.is_urgent or (is_open and self.glance.has_rows and self._fails_somewhere)
        return is_felt and not self._is_outweighed

    @property
    def _is_needed(self) -> bool:
        return self.is_urgent and not self._is_outweighed

    def medium(self, mask: RowMask) -> Medium | None:
        if mask not in self._media and (survey := self._survey(mask)).has_rows:
            library = self._candidates, self._start, self._courses
            self._media[mask] = by_place(survey.by_place, *library)
        return self._media.get(mask)

    def damped_from(self) -> float | None:
        """The wavenumber past which the field is damped more than the equation says, if it is.
        Missing queries spread a little of every band over the finest, which would drown that."""
        survey = self.glance
        if not (self._field.size and survey.is_everywhere and (cells := survey.by_band)):
            return None
        bands = damped(cells, int(np.searchsorted(self.used, self._field[0])))
        return self._lattice.spans(bands)[0][0] if bands.any() else None

    def exclusion(self, excluding: Excluding, before: Exclusion) -> Exclusion:
        """What the equation should do without, if so far it has done without that `before`."""
        nothing = Exclusion()
        if excluding is Excluding.SAME or self._is_early:
            return before
        if excluding is Excluding.MORE:
            return self._beside(before, is_new_kind=True) if self._is_needed else before
        if not before.mask:
            return self._beside(nothing) if self.is_called_for else before
        if self.evidence.has_all_rows:
            return self._beside(nothing)
        # Another mask now costs the evidence from before the tape, so there must be a need.
        is_needed = self._is_needed and self._beside(before) is not before
        return found if is_needed and (found := self._beside(nothing)).mask else before

    def _beside(self, before: Exclusion, is_new_kind: bool = False) -> Exclusion:
        """With more places, or more bands. Cells that were taken in small bites could come to hide
        any misfit, so what is added must be of a new kind, unless it is only to be looked at."""
        if not (survey := self._survey(before.mask)).has_rows:
            return before
        medium, place, band = self.medium(before.mask), None, None
        has_places = survey.by_place.unshared.sum() >= PARTS  # that are independent
        if has_places and not (is_new_kind and before.regions):
            place = self._confined(survey.by_place, survey.place_guesses(), medium)
        if not (is_new_kind and before.wavenumbers) and survey.by_band:
            band = self._confined(survey.by_band, survey.band_guesses(), medium)
        # A steady source is the term 1 by place, but it is no medium.
        if not (medium and medium.is_enough and self._basis.terms[medium.terms[0]] != "1"):
            medium = None
        if band and medium and medium.left <= max(band.left, UNEXPLAINED):
            band = band if len(medium.terms) > 1 and band.left < UNEXPLAINED else None
        name = before.medium
        if place and medium and medium.is_plain and place.support[medium.terms[0]]:
            name = self._basis.terms[medium.terms[0]]
            if place.left > max(medium.left, LEAST_CHANGE):  # it has no even part
                place = None
        # Whatever lies in one place has small scales too.
        if place and (not band or band.is_fine or band.kept < place.kept):
            return replace(self._without_places(before, place, survey), medium=name)
        return self._without_bands(before, band, survey) if band else before

    def _confined(
        self, cells: CellMoments, guesses: Array, medium: Medium | None
    ) -> Confined | None:
        """Courses can hide a source, so it is sought without them first. They are also too rough to
        judge a slight misfit by, and so come in only if the choice leaves much."""
        steady, is_misfit = self._candidates.without(self._courses), self._choice.verdict.misfit
        offered = steady if medium and medium.refutes else self._candidates
        plain = best_weights(cells.normal_equations(cells.rows[0] >= 0), offered, self._start)
        rest = guesses, medium.leads if medium and not cells.are_bands else [], is_misfit
        found = confined(cells, steady, plain, *rest)
        if not found and is_misfit and self._courses.any():
            plain = best_weights(
                cells.normal_equations(cells.rows[0] >= 0), self._candidates, self._start
            )
            return confined(cells, self._candidates, plain, *rest)
        return found

    def _without_places(self, before: Exclusion, place: Confined, survey: CellSums) -> Exclusion:
        lattice, shape = self._lattice, survey.tile_shape
        tiles = grown(place.failing.reshape(shape), place.doubtful.reshape(shape), lattice)
        places = with_margin(tiles.ravel()[survey.tiles], before.mask.by_query(lattice), lattice)
        by_row = place.misfits / np.maximum(survey.by_place.rows[0], 1)
        regions = (*before.regions, *described(by_row.reshape(shape), lattice))
        return replace(before, mask=before.mask | RowMask.of(places), regions=regions)

    def _without_bands(self, before: Exclusion, band: Confined, survey: CellSums) -> Exclusion:
        assert survey.by_band
        lattice, failing = self._lattice, band.failing.copy()
        told = band.misfits > TOLD_SHARE**2 * band.misfits.max()
        if not (band.is_fine or all(lattice.grid.periodic)):  # an open axis spreads it downwards
            failing[: np.argmax(band.misfits)] = True
            if survey.by_band.normal_equations(~failing).is_steady:
                return before
        share = float(np.average(failing, weights=survey.by_band.energies[0]))
        return replace(
            before,
            mask=before.mask | RowMask.of(bands=failing),
            wavenumbers=tuple(sorted({*before.wavenumbers, *lattice.spans(told)})),
            are_fine=before.are_fine or band.is_fine,
            band_share=1 - (1 - before.band_share) * (1 - share),
        )
