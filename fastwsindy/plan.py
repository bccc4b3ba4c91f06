"""The plan: everything that is decided from the first snapshots, as one immutable value.

`calibrate` makes it and `accumulate` follows it. It can be stored, or sent to another process, and
any two stretches of a record that are accumulated under it give sums of the same columns.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from .mending.frames import MendingPlan
from .noise.form import NoiseForm
from .noise.gram import NoiseGram
from .noise.levels import NoisePlan
from .noise.score_covariance import ScoreQuadrature
from .regression.block_moments import Overlaps
from .regression.posing import Regression, as_sums
from .runtime.arrays import Array, ReadOnlyArrays
from .terms.library import Libraries, Library
from .weakform.basis import Units
from .weakform.budget import scale_limit
from .weakform.discretisation import SpatialForm
from .weakform.exclusion import Exclusion
from .weakform.grid import overlap
from .weakform.in_time import Intervals, InTime, time_degree
from .weakform.row_mask import NO_MASK, RowMask
from .weakform.scales import MOST_SCALES, TimeScales
from .weakform.specification import Specification


@dataclass(frozen=True, eq=False)
class Plan(ReadOnlyArrays):
    """Its properties are derived from its fields, once.

    Attributes:
        space: the columns, the fields' scaling, and the test function in space.
        in_time: the test function in time.
        noise: None where the method does not calibrate.
        mending: None where nothing is mended.
        steady: [column, row], what is taken off every window; see `weakform.shared`.
        exclusions: [equation], the places and bands that are left out; empty if none is.
        start: the time of the first snapshot that it serves, from which samples are counted.
    """

    space: SpatialForm
    in_time: InTime
    noise: NoisePlan | None = None
    mending: MendingPlan | None = None
    steady: Array | None = None
    exclusions: tuple[Exclusion, ...] = ()
    start: float = 0.0

    @property
    def spec(self) -> Specification:
        return self.space.spec

    @property
    def form(self) -> NoiseForm:
        assert self.noise
        return self.noise.form

    @property
    def sample_shape(self) -> tuple[int, int]:
        """Of a window's [G b], as (columns, rows). A vector has several rows at each query."""
        features = self.spec.features
        return features.columns, features.height * self.space.lattice.size

    @property
    def lag(self) -> float:
        """By how much a window's centre trails its newest snapshot, in time."""
        return float(self.in_time.memory // 2 * self.spec.settings.dt)

    @property
    def shared_weight(self) -> float:
        """See `noise.offsets`."""
        return self.noise.form.shared_weight if self.noise else 1.0

    @cached_property
    def units(self) -> Units:
        return Units(self.spec, self.space.factors, self.shared_weight)

    @cached_property
    def mask(self) -> RowMask:
        """All equations share one Gram matrix, so it leaves out what any of them excludes."""
        return reduce(or_, (exclusion.mask for exclusion in self.exclusions), NO_MASK)

    def exclusion(self, equation: int) -> Exclusion:
        return self.exclusions[equation] if self.exclusions else Exclusion()

    @cached_property
    def noise_gram(self) -> NoiseGram:
        return NoiseGram(self.spec.features, self.space.lattice, self.form, self.units.mixing)

    @cached_property
    def all_scales(self) -> TimeScales:
        """The lengths of window that can be made of the samples."""
        if isinstance(self.in_time, Intervals) or not self.spec.method.corrects:
            return TimeScales(1, [self.in_time.weights])
        return TimeScales.from_shortest(self.in_time.weights, MOST_SCALES)

    @cached_property
    def scales(self) -> TimeScales:
        """Those of them for which sums are kept, as far as memory allows."""
        count = max(scale_limit(self.spec, self.sample_shape[1]), 1)
        return TimeScales(self.all_scales.stride, self.all_scales.weights[:count])

    @cached_property
    def time_overlaps(self) -> list[float]:
        """[any of `all_scales`]: how many successive samples make one independent equation."""
        scales = self.all_scales
        return [
            overlap(self.form.temporal(weights)[0], scales.spacing(scale))
            for scale, weights in enumerate(scales.weights)
        ]

    @cached_property
    def overlaps(self) -> list[list[Overlaps]]:
        """[equation][scale]: how the rows that pass the mask share their noise."""
        form, features = self.form, self.spec.features
        queries = self.noise_gram.space_overlap(self.mask)
        smoothed = [form.temporal(weights) for weights in self.scales.weights]
        orders = features.time_orders[len(self.spec.problem.terms) : features.columns]
        return [
            [
                Overlaps(
                    rows=queries * features.height / basis.rows_a_query,
                    samples=self.time_overlaps[scale],
                    jump=self.scales.jump_covariance(scale, weights[order]),
                    pattern=form.pattern_in_rows,
                    flicker=form.flicker,
                )
                for scale, weights in enumerate(smoothed)
            ]
            for order, basis in zip(orders, self.regression.bases, strict=True)
        ]

    @property
    def gain_column(self) -> int | None:
        """The column of the field whose sensors' gains differ most, if they do and it has one."""
        gains = self.form.pixel_gains
        return self.spec.features.plain_columns.get(int(np.argmax(gains))) if gains else None

    @cached_property
    def score_quadrature(self) -> ScoreQuadrature:
        return ScoreQuadrature(self.noise_gram, self.scales, self.space.factors, self.gain_column)

    @cached_property
    def regression(self) -> Regression:
        """The equations with the library that is integrated."""
        return Regression(self.spec, self.units)

    def regression_on(self, library: Library | Libraries) -> Regression:
        """The same equations with another library, whose terms must be sums of the plan's."""
        asked = self.space.asked
        settings = replace(asked.settings, library=library)
        asked = asked.with_settings(settings, list(asked.problem.lhs_names))
        space = SpatialForm(asked, self.space.discretisation, self.space.structure)
        units = Units(space.spec, space.factors, self.shared_weight)
        convert = self.units.conversion(units, as_sums(space.spec.problem, self.spec.problem))
        return Regression(space.spec, units, convert)

    @cached_property
    def described(self) -> dict[str, Any]:
        """The settings in force, as `Estimate.settings` reports them."""
        spec, numbers = self.spec, self.space.discretisation
        settings, grid, symbols = spec.settings, spec.grid, spec.problem.symbols
        lags = zip(symbols.fields, numbers.lag, strict=False)
        optional = {
            "inputs": list(symbols.inputs),
            "filters": list(map(list, numbers.filters)),
            "lags": {name: lag for name, lag in lags if lag},
            "geometry": settings.geometry,
            "radius": settings.radius,
            "vorticity": settings.vorticity,
        }
        return {
            "method": settings.method,
            "fields": list(symbols.fields),
            "axes": list(symbols.axes),
            **{name: value for name, value in optional.items() if value},
            "shape": list(grid.shape),
            "dx": list(grid.steps),
            "origin": list(grid.origin),
            "dt": settings.dt,
            "periodic": list(grid.periodic),
            "half_width": list(numbers.half_width),
            "degree": list(numbers.degree),
            "stride": list(numbers.stride),
            "memory": self.in_time.memory,
            "time_degree": time_degree(spec),
            "rows": self.space.lattice.size,
            "columns": len(spec.problem.terms),
            "engine": self.space.engine,
            "precision": settings.precision,
        }
