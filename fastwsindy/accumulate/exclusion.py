"""Keeps the tape and the sieve, and gives the rest of the method only the rows that pass.

Each equation asks for its own places and bands to be set aside. All share one Gram matrix, so the
sieve takes out what any of them asks for.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..select.cell_sums import BufferedRows
from ..weakform.lattice import Lattice
from ..weakform.regions import Region
from ..weakform.row_mask import RowMask


@dataclass(frozen=True)
class Exclusion:
    """What one equation asks for, and what the user is told of it.

    Attributes:
        regions: where it fails. The sieve has a margin round them.
        medium: a term whose differing by place would explain that, if there is one.
        wavenumbers: the least and the greatest of each band in which it fails.
        are_fine: whether those are the small scales.
        band_share: of the squared left-hand side, what lies in the sieve's bands.
    """

    sieve: RowMask
    regions: tuple[Region, ...] = ()
    medium: str = ""
    wavenumbers: tuple[tuple[float, float], ...] = ()
    are_fine: bool = False
    band_share: float = 0.0

    def summary(self) -> dict[str, Any]:
        """As `settings["set_aside"]` has it."""
        return {
            "regions": list(self.regions),
            "place_share": float(self.sieve.places.mean()),
            "wavenumbers": [list(band) for band in self.wavenumbers],
            "band_share": self.band_share,
        }

    def record(self) -> dict[str, Any]:
        told = {"medium": self.medium, "are_fine": self.are_fine}
        return self.sieve.record() | self.summary() | told

    @classmethod
    def from_record(cls, lattice: Lattice, record: dict[str, Any]) -> "Exclusion":
        return cls(
            RowMask.from_record(lattice, record),
            tuple(record["regions"]),
            record["medium"],
            tuple((low, high) for low, high in record["wavenumbers"]),
            record["are_fine"],
            record["band_share"],
        )


class Sifter:
    """Attributes:
    asides: [equation].
    has_past: whether the evidence began before the tape did, under another test function.
    """

    def __init__(self, taped: BufferedRows, equations: int) -> None:
        self.taped, self.tape, self._lattice = taped, taped.tape, taped.lattice
        self.sieve = RowMask(self._lattice)
        self.asides = [Exclusion(self.sieve)] * equations
        self.has_past = False

    @property
    def is_whole(self) -> bool:
        """Whether the tape holds all of the evidence."""
        return not self.has_past and self.tape.count <= len(self.tape.rows)

    def adopt(self, asides: list[Exclusion]) -> bool:
        """True if the sieve has changed."""
        self.asides, new = asides, reduce(or_, (own.sieve for own in asides))
        is_same = new == self.sieve
        self.sieve = self.sieve if is_same else new
        return not is_same

    def noise_sizes(self, rows: Array, passed: Array) -> Array:
        """[column]: the noise where rows have `passed`, over that of all `rows[column, query]`."""
        columns, is_aside = np.arange(len(rows)), np.isnan(passed[-1]).astype(int)
        return np.asarray(self.taped.noise.by_place(rows[None], columns, is_aside)[0])

    def inherit(self, older: "Sifter") -> None:
        self.has_past = True
        self.adopt([replace(own, sieve=own.sieve.moved_to(self._lattice)) for own in older.asides])

    def record(self) -> dict[str, Any]:
        asides = [own.record() for own in self.asides]
        return {"tape": self.tape.record(), "asides": asides, "has_past": self.has_past}

    def restore(self, record: dict[str, Any] | None) -> None:
        """Evidence from before there were cells has no `record`."""
        self.has_past = not record or record["has_past"]
        if record:
            self.tape.restore(record["tape"])
            self.adopt([Exclusion.from_record(self._lattice, own) for own in record["asides"]])
