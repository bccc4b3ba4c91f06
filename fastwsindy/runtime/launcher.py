"""What the environment says of the launcher that started this process."""

import os
from typing import Any

from ..errors import InputError

_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
# PMIx gives a rank but no size; the scheduler behind it does.
_SLURM_SIZES = ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")
_SCHEDULER_SIZES = (*_SLURM_SIZES, "JSM_NAMESPACE_SIZE", "FLUX_JOB_SIZE")


def _first_integer(names: tuple[str, ...]) -> int | None:
    """The value of the first of these environment variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def mpi_world() -> Any:
    """MPI's world communicator if an MPI launcher started several processes, else None.

    MPI itself is asked last: starting it is slow, and aborts the process under a foreign launcher.
    """
    # With -pmi-port, MPICH's launcher gives a rank and a port, at which MPI learns the size.
    has_port = "PMI_PORT" in os.environ
    rank = os.environ.get("PMIX_RANK", os.environ.get("PMI_ID") if has_port else None)
    size = _first_integer(_MPI_SIZES if rank is None else _MPI_SIZES + _SCHEDULER_SIZES)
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
    if (_first_integer(_SLURM_SIZES) or 1) == 1 or "SLURM_PROCID" not in os.environ:
        return None
    parts = ("SLURM_JOB_ID", "SLURM_RESTART_COUNT", "SLURM_STEP_ID")
    step = "-".join(str(_first_integer((name,)) or 0) for name in parts)
    return step, os.environ["SLURM_PROCID"]
