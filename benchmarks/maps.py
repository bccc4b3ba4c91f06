"""Scores maps of unknown media, and heat in round domains, at 2% noise.

Seeds from 0 are for developing the method. Those from 1000, the default, are for reporting.
"""

import tempfile
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import zarr
from scipy.ndimage import morphological_gradient

import fastwsindy as fw

from .generator.cases import cached_case, random_field
from .generator.media import KINDS, make_medium
from .generator.round import DOMAINS, make_round
from .generator.scoring import identify
from .generator.solver import Box
from .suite.processes import command
from .tables import seeds_and_names, table

NOISE = 0.02
SHAPES = ("lens", "random", "layers")
_IN_1D = {"div(k*grad(u))": "(k*u_x)_x", "k*lap(u)": "k*u_xx"}


class Score(NamedTuple):
    error: float  # root mean square, over the range; not within two points of a jump
    known: float  # the share of the domain
    beside: float  # the worst relative error of a constant term; infinite if the terms are wrong
    covered: float  # the share of the known points that is within two errors
    is_warned: bool

    @property
    def is_right(self) -> bool:
        return self.error < 0.05 and self.known >= 0.6 and self.beside < 0.1


def _identify(data, **options) -> fw.Result:
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        return fw.identify(data, threads=1, advice=False, **options)


def term_of(case) -> str:
    """As `maps=True` would write it."""
    return _IN_1D.get(case.term, case.term) if case.local.ndim == 1 else case.term


def mapped(seed: int, kind: str, is_named: bool, noise: float = NOISE):
    """Six in ten are 1D, three 2D and one 3D; the shapes take turns."""
    ndim, shape = (1, 1, 2, 1, 2, 1, 2, 1, 1, 3)[seed % 10], SHAPES[seed % 3]
    shape = "lens" if ndim == 3 else shape
    case = cached_case(seed, f"map-{kind}", partial(make_medium, kind=kind, ndim=ndim, shape=shape))
    term = term_of(case)
    asked = {"library": fw.Library(add=[term], unknown=["k"])} if is_named else {"maps": True}
    u = case.field + noise * case.field.std() * np.random.default_rng(seed).normal(
        size=case.field.shape
    )
    name = "k" if is_named else "k1"
    return case, _identify(u, **case.options, **asked), term.replace("k", name), name


def score(case, result: fw.Result, term: str, name: str) -> Score:
    (found,) = result.equations.values()
    if term not in found:
        return Score(np.inf, 0, np.inf, 0, bool(result.warnings))
    own = result.maps[name]
    known = np.isfinite(own.values)
    is_steep = morphological_gradient(case.local, 5) > np.ptp(case.local) / 2
    is_clear = known & ~(is_steep & case.has_jumps)
    errors = (found[term] * own.values - case.local)[is_clear]
    is_same = found.keys() == {term, *case.beside}
    return Score(
        np.sqrt(np.mean(errors**2)) / np.ptp(case.local) if known.any() else np.inf,
        known.mean(),
        max(abs(found[t] / w - 1) for t, w in case.beside.items()) if is_same else np.inf,
        np.mean(np.abs(errors) < 2 * own.stderr.values[is_clear]) if known.any() else 0,
        bool(result.warnings),
    )


def _score(seed: int, kind: str, is_named: bool) -> Score:
    return score(*mapped(seed, kind, is_named))


def media(pool, seeds: range) -> None:
    def row(kind: str, is_named: bool) -> list:
        scores = pool.map(partial(_score, kind=kind, is_named=is_named), seeds, chunksize=1)
        error, known, _, covered, _ = np.median(scores, axis=0)
        silent = sum(not (own.is_right or own.is_warned) for own in scores)
        asked = "named" if is_named else "`maps=True`"
        right = f"{sum(own.is_right for own in scores)} of {len(scores)}"
        return [kind, asked, right, silent, f"{error:.1%}", f"{known:.0%}", f"{covered:.0%}"]

    heading = [
        "map",
        "asked",
        "right",
        "not, with no warning",
        "error",
        "known",
        "within two errors",
    ]
    table(heading, (row(kind, is_named) for kind in KINDS for is_named in (True, False)))


def _has_map(seed: int) -> bool:
    return bool(identify(cached_case(seed, "constant"), NOISE, maps=True, advice=False).maps)


def uniform(pool, seeds: range) -> None:
    seeds = range(seeds.start, seeds.start + 6 * len(seeds))
    table(["uniform media", "given a map"], [[len(seeds), sum(pool.map(_has_map, seeds, 1))]])


def _heat(seed: int, domain: str) -> tuple[float, bool]:
    u, options, diffusivity = make_round(seed, domain, NOISE)
    result = _identify(u, **options)
    found = result.equations["u_t"]
    error = abs(found["lap(u)"] / diffusivity - 1) if found.keys() == {"lap(u)"} else np.inf
    return error, bool(result.warnings)


def domains(pool, seeds: range) -> None:
    def row(domain: str) -> list:
        errors, warned = np.transpose(pool.map(partial(_heat, domain=domain), seeds[::2], 1))
        return [
            domain,
            f"{np.sum(errors < 0.03)} of {errors.size}",
            f"{errors.max():.2%}",
            int(warned.sum()),
        ]

    table(["heat in", "one lap(u) within 3%", "worst error", "warned"], map(row, DOMAINS))


def _write_lens(path: Path, size: int = 128, count: int = 60) -> np.ndarray:
    """Waves through a lens, by leapfrog. Returns the map."""
    rng, box = np.random.default_rng(1000), Box((size,) * 3)
    local = 0.16 * (1 - 0.4 * np.exp(sum(np.cos(own - 3) - 1 for own in box.angles) / 0.6))
    symbol = sum(box.symbol(2 * axis) for axis in "xyz").astype("c8")
    before = now = random_field(rng, box, 4).astype("f4")
    array = zarr.open_group(path, mode="w", attributes={"dx": 1.0, "dt": 1.0}).create_array(
        "u",
        shape=(count, *box.shape),
        chunks=(1, *box.shape),
        dtype="f4",
        dimension_names=[*"txyz"],
    )
    for step in range(2 * count):
        if step % 2:
            array[step // 2] = now + NOISE * rng.normal(size=now.shape)
        rate = local * box.to_grid(scipy.fft.rfftn(now) * symbol)
        before, now = now, (2 * now - before + rate / 4).astype("f4")
    return local


def volume(*_) -> None:
    """A wave speed's map from 128^3 x 60 in zarr."""
    with tempfile.TemporaryDirectory() as folder:
        local, rows = _write_lens(path := Path(folder, "lens.zarr")), []
        named = ["--term", "k*lap(u)", "--unknown", "k"]
        for i, flags in enumerate(([], [], named, ["--maps"])):  # the first fills the caches
            out = Path(folder, f"{i}.zarr")
            _, seconds, peak = command(path, "--lhs", "u_tt", "--no-advice", "--out", out, *flags)
            errors = [
                np.nanmean((k - local) ** 2) ** 0.5 / np.ptp(local)
                for k in fw.Result.open(out).maps.values()
            ]
            error = "".join(f"{own:.1%}" for own in errors)
            rows.append([" ".join(flags) or "none", f"{seconds:.1f}", f"{peak:.0f}", error])
    table(["flags", "s", "MB", "error"], rows[1:])


TABLES = {own.__name__: own for own in (media, uniform, domains, volume)}

if __name__ == "__main__":
    seeds, names = seeds_and_names(__doc__, 10, "of each kind", "tables", TABLES)
    with Pool() as pool:
        for name in names:
            TABLES[name](pool, seeds)
