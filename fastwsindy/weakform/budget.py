"""How much memory a discretisation needs, known before any of it is allocated.

It has two parts. The *working* memory goes as columns times queries times the window's length. The
*evidence* is two matrices [column, column] for each block of time and each length of window.
"""

from math import ceil, inf, prod

from ..errors import InputError
from ..settings import flag
from .features import node_count
from .grid import Stencil
from .row_buffer import BUFFER_BYTES, buffer_bytes
from .scale_kernels import FILTER
from .scales import scale_bytes, scale_count
from .specification import Purpose, Specification

# A library of more terms is screened before the search. The default library of one or two fields in
# 3D is just under this.
UNSCREENED = 64
# The score's covariance is summed over at most so many points along an axis, in 1D, 2D and 3D.
# That is a few hundred in all.
SUMMED_POINTS = (160, 16, 6)
# The record is kept in so many blocks, which bounds memory, and how finely a change is placed.
BLOCKS = 48
# The test functions are chosen from so many first snapshots: a few windows of a usual length.
WARM_UP = 48

# Python, NumPy, Numba and the kernels take this, as measured on Linux. It is outside any budget.
PROGRAM_BYTES = 200 * 10**6
# So much of the evidence and the reads is outside it too, so that a budget of a few megabytes can
# be used to ask for thin slabs.
SPARE_BYTES = 30 * 10**6
# At most so many equations are selected at a time, since each holds a copy of its evidence.
CHOOSING_THREADS = 4
# A selection keeps as many of the score's covariances as fit in this.
_COVARIANCE_BYTES = 2**26
# Measured at the peak of a selection: it holds so many more sets of a matrix for each block.
_SELECTION_SETS = 4
# It seldom needs the score's covariance for more supports than this.
_USUAL_COVARIANCES = 4
# Measured bytes for each column, at each point at which that covariance is summed.
_POINT_BYTES = 1500
# Any method holds about so many matrices of the size of the Gram matrix.
_LOOSE_MATRICES = 16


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
    held_snapshots = 0 if is_spilled else memory or WARM_UP
    values = held * (held_snapshots + 5)
    if engine == "fft":
        values += 4 * spec.team.size * prod(s.size + s.taps * s.periodic for s in stencils)
    elif len(stencils) == 3:
        nodes = node_count(features.tree(list(range(len(stencils)))[::-1])[-2])
        values += nodes * stencils[0].size * prod(counts[1:])
    places = spec.grid.places
    if places:  # the engine leaves those axes whole
        whole = prod(s.size if axis in places else s.count for axis, s in enumerate(stencils))
        values += 2 * features.rows * 5 ** (len(stencils) - len(places)) * whole
    row_bytes = scale_limit(spec, rows) * scale_bytes(features.columns, rows)
    if row_bytes:
        row_bytes += max(buffer_bytes(features.columns, rows) - BUFFER_BYTES, 0)
    return values * spec.dtype.itemsize + row_bytes


def scale_limit(spec: Specification, rows: int) -> int:
    """For how many lengths of window, at the most, the method keeps evidence."""
    keeps_samples = spec.method.corrects and spec.purpose is not Purpose.ROWS and not spec.is_open
    count = 1 if spec.settings.memory else scale_count(spec.features.columns, rows)
    return count if keeps_samples else 0


def _scales_reached(snapshots: float, scales: int) -> int:
    """How many of so many lengths of window can get a sample, in a record of this length."""
    reached, samples = 0, snapshots
    while reached < scales and samples >= 1:
        reached += 1
        samples = (samples - len(FILTER)) / 2 + 1
    return reached


def evidence_bytes(spec: Specification, scales: int) -> int:
    """What grows as the square of the library: the evidence, and what a selection needs beside it.

    The evidence is copied when the plan changes. A selection is made on a copy of a few dozen
    columns, for a few equations at a time.
    """
    features, shape = spec.features, spec.grid.shape
    snapshots = spec.extent.snapshots or inf
    blocks = int(min(BLOCKS, snapshots))
    reached = _scales_reached(snapshots, scales)
    evidence = 2 * reached * 8 * blocks * features.columns**2

    selection = 0
    if scales:
        columns = min(features.columns, UNSCREENED)
        points = prod(min(size, SUMMED_POINTS[len(shape) - 1]) for size in shape)
        sets = 2 * reached + _SELECTION_SETS + min(kept_covariances(columns), _USUAL_COVARIANCES)
        per_equation = sets * 8 * blocks * columns**2 + _POINT_BYTES * points * columns
        selection = per_equation * min(len(spec.problem.lhs), spec.team.size, CHOOSING_THREADS)

    loose = 0
    if not spec.is_open:
        summands = len(features.weights)
        loose = 8 * (_LOOSE_MATRICES * features.columns**2 + (scales + 4) * summands**2)
    return evidence + max(evidence, selection) + loose


def check_working_memory(
    spec: Specification, stencils: list[Stencil], memory: int, engine: str
) -> None:
    """Refuses settings that would pass the budget, and says what to change."""
    scales = scale_limit(spec, spec.features.height * prod(s.count for s in stencils))
    working = working_bytes(spec, stencils, memory, engine)
    evidence = evidence_bytes(spec, scales)
    reads, limit = spec.extent.read_bytes, memory_limit(spec)
    needed = working + max(evidence + reads - SPARE_BYTES, 0)
    if needed <= limit:
        return
    if evidence > working + SPARE_BYTES:
        remedy = f"most is evidence on {len(spec.problem.terms)} terms, so use a smaller library"
        if scales > 1:
            remedy += f", or one length of window with {flag('memory')}"
    else:
        remedy = (
            f"raise {flag('stride')}, lower {flag('memory')}, use a smaller library or the direct "
            "engine"
        )
    # Reads take up to a quarter of the budget, and so grow with it.
    enough = max(needed, (needed - reads) * 4 / 3) if reads else needed
    raise InputError(
        f"these settings need {needed / 1e6:,.0f} MB of working memory, past the limit of "
        f"{limit / 1e6:,.0f} MB; {remedy}, or raise {flag('max_memory')} to {ceil(enough / 1e6)}MB"
    )


def kept_covariances(columns: int) -> int:
    """How many of the score's covariances a selection keeps. Each is a matrix for every block."""
    return max(_COVARIANCE_BYTES // (8 * BLOCKS * columns**2), 1)
