"""The places and bands in which one equation fails, and which it is fitted without."""

from dataclasses import dataclass
from typing import Any

from .lattice import Lattice
from .regions import Region
from .row_mask import NO_MASK, RowMask


@dataclass(frozen=True)
class Exclusion:
    """What is left out for one equation's sake, and what the user is told of it.

    Attributes:
        regions: where it fails. The mask has a margin round them.
        medium: a term whose differing by place would explain that, if there is one.
        wavenumbers: the least and the greatest of each band in which it fails.
        are_fine: whether those are the small scales.
        band_share: of the squared left-hand side, what lies in the mask's bands.
    """

    mask: RowMask = NO_MASK
    regions: tuple[Region, ...] = ()
    medium: str = ""
    wavenumbers: tuple[tuple[float, float], ...] = ()
    are_fine: bool = False
    band_share: float = 0.0

    def summary(self, lattice: Lattice) -> dict[str, Any]:
        """As `settings["set_aside"]` has it."""
        return {
            "regions": list(self.regions),
            "place_share": len(self.mask.places) / lattice.size,
            "wavenumbers": [list(band) for band in self.wavenumbers],
            "band_share": self.band_share,
        }
