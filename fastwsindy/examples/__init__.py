"""The paper's three problems and a turbulent flow, simulated one snapshot at a time."""

from .ks import KS
from .navier_stokes import NAVIER_STOKES
from .waves import WAVE_2D, WAVE_3D

EXAMPLES = {"ks": KS, "wave2d": WAVE_2D, "wave3d": WAVE_3D, "navier-stokes": NAVIER_STOKES}
