"""What the environment says of the launcher that started this process."""

import os
from typing import Any

from ..errors import InputError

_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
# PMIx gives a rank but no size; the scheduler behind it does.
_SCHEDULER_SIZES = ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", "JSM_NAMESPACE_SIZE", "FLUX_JOB_SIZE")


def _size(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def mpi_world() -> Any:
    """MPI's world if an MPI launcher started several of us, else None.

    MPI itself is asked last: starting it is slow, and aborts the process under a foreign launcher.
    """
    # With -pmi-port, MPICH's launcher gives a rank and a port, at which MPI learns the size.
    has_port = "PMI_PORT" in os.environ
    rank = os.environ.get("PMIX_RANK", os.environ.get("PMI_ID") if has_port else None)
    size = _size(_MPI_SIZES if rank is None else _MPI_SIZES + _SCHEDULER_SIZES)
    maybe_alone = size is None and rank == "0"
    has_server = has_port or any(name.startswith("PMIX_SERVER_URI") for name in os.environ)
    if size == 1 or (size is None and rank is None) or (maybe_alone and not has_server):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if maybe_alone:  # if there are others, they will say what is missing
            return None
        raise InputError(
            "this is one of several MPI processes, but mpi4py cannot be loaded; install "
            "fastwsindy's mpi extra, or pass --no-mpi to let each process work alone"
        ) from None
    return MPI.COMM_WORLD


def slurm_task() -> tuple[str, str] | None:
    """Names for this job step and for this task of it, if Slurm started several tasks."""
    if (_size(_SCHEDULER_SIZES[:2]) or 1) == 1 or "SLURM_PROCID" not in os.environ:
        return None
    parts = ("SLURM_JOB_ID", "SLURM_RESTART_COUNT", "SLURM_STEP_ID")
    return "-".join(str(_size((name,)) or 0) for name in parts), os.environ["SLURM_PROCID"]
