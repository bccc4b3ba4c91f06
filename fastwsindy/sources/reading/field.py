"""One field of a source, read as [time, space...] whatever its order on disk."""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ..catalog import Index, Variable, reading
from ..limits import check_read


@dataclass
class Field:
    """`places` gives the stored axis of time and of each spatial axis; None if it has none.

    `picks` holds the stored indices wanted along each of them. Any other axis has length 1.
    """

    label: str
    variable: Variable
    places: tuple[int | None, ...]
    picks: tuple[range, ...]
    real_part: bool = False

    @property
    def is_complex(self) -> bool:
        return self.variable.dtype.kind == "c" and not self.real_part

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The stored chunk's length along time and each spatial axis."""
        chunks = self.variable.chunks
        return chunks and tuple(1 if at is None else chunks[at] for at in self.places)

    def check_size(self) -> None:
        """Refuse at once what would be refused on reading a snapshot."""
        first = (slice(0, 1), *(slice(None),) * (len(self.picks) - 1))
        check_read(self.variable, self._index(first)[0])

    def _index(self, box: tuple[slice, ...]) -> tuple[Index, list[range]]:
        """Where a box of the selection is stored, and its indices along time and space."""
        index = [slice(0, 1)] * len(self.variable.shape)
        wanted = [pick[part] for pick, part in zip(self.picks, box, strict=True)]
        for place, pick in zip(self.places, wanted, strict=True):
            if place is not None:
                low, high = sorted((pick[0], pick[-1]))
                index[place] = slice(low, high + 1, abs(pick.step))
        return tuple(index), wanted

    def stored(self, box: tuple[slice, ...]) -> Array:
        """A box of the selection, not yet decoded; a view where the format allows."""
        index, wanted = self._index(box)
        with reading(self.label):
            block = np.asanyarray(self.variable.read(index))
        present = [place for place in self.places if place is not None]
        others = [i for i in range(block.ndim) if i not in present]
        block = block.transpose(others + present)[(0,) * len(others)]
        orientation = [
            None if place is None else slice(None, None, 1 if pick.step > 0 else -1)
            for place, pick in zip(self.places, wanted, strict=True)
        ]
        block = block[tuple(orientation)]
        shape = tuple(map(len, wanted))
        return block if block.shape == shape else np.broadcast_to(block, shape)

    def decode(self, stored: Array) -> Array:
        values = self.variable.decode(stored)
        return values.real if self.real_part else values

    def read(self, box: tuple[slice, ...]) -> Array:
        return self.decode(self.stored(box))
