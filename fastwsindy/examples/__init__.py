"""The three problems of the paper, simulated one snapshot at a time, with their true equations."""

from .ks import KS
from .waves import WAVE_2D, WAVE_3D

EXAMPLES = {"ks": KS, "wave2d": WAVE_2D, "wave3d": WAVE_3D}
