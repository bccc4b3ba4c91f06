"""How much memory a discretisation needs, known before any of it is allocated."""

from math import ceil, inf, prod

from ..errors import InputError
from ..settings import flag
from .features import node_count
from .grid import Stencil
from .row_buffer import BUFFER_BYTES, buffer_bytes
from .scale_kernels import FILTER
from .scales import KEPT_BYTES, scale_bytes, scale_count
from .specification import Purpose, Specification

# A library of more terms than the first is screened down to about the second: three times as many
# as an equation may have. The default library of one or two fields in 3D is just under the first.
UNSCREENED = 64
# V is summed over at most so many points along an axis, in 1D, 2D and 3D: a few hundred in all.
SUMMED_POINTS = (160, 16, 6)
# The record is kept in so many blocks, which bounds memory, and how finely a change is placed.
BLOCKS = 48
# They are chosen from so many snapshots, which hold a few windows of a usual length.
WARM_UP = 48

# Python, NumPy, Numba and the kernels, as measured on Linux, are outside any budget. So are the
# first bytes of evidence, tape and reads: a budget of a few megabytes can then ask for thin slabs.
PROGRAM_BYTES, SPARE_BYTES = 200 * 10**6, 30 * 10**6
# Measured at the peak of a choice: sets of a matrix for each block; and bytes for each column at
# each point at which the score's covariance is summed.
_CHOICE_SETS, _POINT_BYTES = 4, 1500
CHOOSING_THREADS = 4  # at the most: each holds one equation's evidence
_LOOSE_MATRICES = 16  # that any method holds, of the size of the Gram matrix


def memory_limit(spec: Specification) -> int:
    """The user's budget; by default this rank's share of what the job may use."""
    return int(spec.settings.max_memory or spec.group.share.memory)


def working_bytes(spec: Specification, stencils: list[Stencil], memory: int, engine: str) -> int:
    """The ring buffer, the engine's scratch and the rows that are kept; not the snapshots.

    A `memory` of 0 stands for the warm-up, which holds more integrals than the ring it chooses.
    """
    features, counts = spec.features, [stencil.count for stencil in stencils]
    rows, channels = features.height * prod(counts), len(features.channels)
    held = features.columns * rows if features.height > 1 else channels * prod(counts)
    # Under a budget, what a decision between structures needs waits on disk.
    is_spilled = spec.is_open and spec.settings.max_memory
    values = held * ((0 if is_spilled else memory or WARM_UP) + 5)
    if engine == "fft":
        values += 4 * spec.team.size * prod(s.size + s.taps * s.periodic for s in stencils)
    elif len(stencils) == 3:
        nodes = node_count(features.tree(list(range(len(stencils)))[::-1])[-2])
        values += nodes * stencils[0].size * prod(counts[1:])
    if places := spec.grid.places:  # the engine leaves those axes whole
        whole = prod(s.size if axis in places else s.count for axis, s in enumerate(stencils))
        values += 2 * features.rows * 5 ** (len(stencils) - len(places)) * whole
    samples = scale_limit(spec, rows) * scale_bytes(features.columns, rows)
    samples += bool(samples) * max(buffer_bytes(features.columns, rows) - BUFFER_BYTES, 0)
    return values * spec.dtype.itemsize + samples


def scale_limit(spec: Specification, rows: int) -> int:
    """For how many lengths of window, at the most, the method keeps evidence."""
    keeps_samples = spec.method.corrects and spec.purpose is not Purpose.ROWS and not spec.is_open
    count = 1 if spec.settings.memory else scale_count(spec.features.columns, rows)
    return count if keeps_samples else 0


def evidence_bytes(spec: Specification, scales: int) -> int:
    """What grows as the square of the library: the evidence, and what a choice needs beside it.

    The evidence is copied when it is tuned again. A choice is made on a copy of a few dozen
    columns, for a few equations at a time.
    """
    features, sampled = spec.features, spec.extent.snapshots or inf
    blocks, reached = int(min(BLOCKS, sampled)), 0
    while reached < scales and sampled >= 1:
        reached, sampled = reached + 1, (sampled - len(FILTER)) / 2 + 1
    points = prod(min(size, SUMMED_POINTS[len(spec.grid.shape) - 1]) for size in spec.grid.shape)
    evidence, chosen = (
        2 * reached * 8 * blocks * features.columns**2,
        min(features.columns, UNSCREENED),
    )
    sets = 2 * reached + _CHOICE_SETS + min(kept_covariances(chosen), _CHOICE_SETS)
    choice = sets * 8 * blocks * chosen**2 + _POINT_BYTES * points * chosen
    choice *= bool(scales) * min(len(spec.problem.lhs), spec.team.size, CHOOSING_THREADS)
    loose = _LOOSE_MATRICES * features.columns**2 + (scales + 4) * len(features.weights) ** 2
    loose *= 8 * (not spec.is_open)
    return evidence + max(evidence, choice) + loose


def check_working_memory(
    spec: Specification, stencils: list[Stencil], memory: int, engine: str
) -> None:
    scales = scale_limit(spec, spec.features.height * prod(own.count for own in stencils))
    working, evidence = working_bytes(spec, stencils, memory, engine), evidence_bytes(spec, scales)
    needed = working + max(evidence + spec.extent.read_bytes - SPARE_BYTES, 0)
    if needed <= (limit := memory_limit(spec)):
        return
    remedy = f"raise {flag('stride')}, lower {flag('memory')}, use a smaller library or the direct "
    remedy += "engine"
    if evidence > working + SPARE_BYTES:
        remedy = f"most is evidence on {len(spec.problem.terms)} terms, so use a smaller library"
        remedy += f", or one length of window with {flag('memory')}" * (scales > 1)
    # Reads take up to a quarter of the budget, and so grow with it.
    enough = max(needed, (needed - spec.extent.read_bytes) * 4 / 3 * bool(spec.extent.read_bytes))
    raise InputError(
        f"these settings need {needed / 1e6:,.0f} MB of working memory, past the limit of "
        f"{limit / 1e6:,.0f} MB; {remedy}, or raise {flag('max_memory')} to {ceil(enough / 1e6)}MB"
    )


def kept_covariances(columns: int) -> int:
    """How many of the score's covariances a choice keeps. Each is a matrix for every block."""
    return max(KEPT_BYTES // (8 * BLOCKS * columns**2), 1)
