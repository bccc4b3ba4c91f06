"""How much memory a discretisation needs, known before any of it is allocated."""

from math import prod

from ..errors import InputError
from ..runtime.memory import usable_memory
from ..settings import flag
from .features import node_count
from .givens import WARM_UP, Givens
from .grid import Stencil
from .scales import scale_bytes, scale_count


def memory_limit(givens: Givens) -> int:
    """The user's budget; by default what the machine or the job allows."""
    return int(givens.settings.max_memory or usable_memory())


def working_bytes(givens: Givens, stencils: list[Stencil], memory: int, engine: str) -> int:
    """The ring buffer, the engine's scratch and the longer windows' rows; not the snapshots.

    A `memory` of 0 stands for the warm-up, which holds more integrals than the ring it chooses.
    """
    features, counts = givens.features, [stencil.count for stencil in stencils]
    values = len(features.channels) * prod(counts) * ((memory or WARM_UP) + 5)
    if engine == "fft":
        values += 4 * givens.team.size * prod(s.size + s.taps * s.periodic for s in stencils)
    elif len(stencils) == 3:
        nodes = node_count(features.tree(list(range(len(stencils)))[::-1])[-2])
        values += nodes * stencils[0].size * prod(counts[1:])
    if places := givens.grid.places:  # the engine leaves those axes whole
        whole = prod(s.size if axis in places else s.count for axis, s in enumerate(stencils))
        values += 2 * features.rows * 5 ** (len(stencils) - len(places)) * whole
    samples = 0
    if givens.kind.is_corrected:
        shape = len(givens.problem.columns), prod(counts)
        samples = scale_bytes(*shape) * (1 if givens.settings.memory else scale_count(*shape))
    return values * givens.dtype.itemsize + samples


def check_working_memory(givens: Givens, stencils: list[Stencil], memory: int, engine: str) -> None:
    needed, limit = working_bytes(givens, stencils, memory, engine), memory_limit(givens)
    if needed > limit:
        raise InputError(
            f"these settings need {needed / 1e6:,.0f} MB of working memory, past the limit of "
            f"{limit / 1e6:,.0f} MB; raise {flag('stride')}, lower {flag('memory')}, use a smaller "
            f"library or the direct engine, or raise {flag('max_memory')}"
        )
