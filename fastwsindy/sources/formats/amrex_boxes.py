"""The values of one level of an AMReX plotfile, which lie in boxes.

A box is written as `((first indices) (last indices) (type))`, where the type is 1 along an axis on
whose nodes the values lie. The file PREFIX_H gives a version, a mode of writing, the number of
fields, the depth of ghost cells, the boxes, and for each the file and the byte at which its values
begin. Those include the ghost cells, and run along x first and through the fields last. In version
1 a line that gives their binary form comes before them. Later versions give it once, in PREFIX_H.
"""

import re
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Index
from .flat_files import read_box

_INDICES = r"\(([-\d,]+)\)"
_BOX = re.compile(rf"\({_INDICES} {_INDICES} {_INDICES}\)")
_PLACE = re.compile(r"FabOnDisk: (\S+) (\d+)")
# The layout of a number's bits, and the order of its bytes.
_FORM = re.compile(r"\(\(\d+, \(([\d ]+)\)\),\(\d+, \(([\d ]+)\)\)\)")
_IEEE_BYTES = {"64 11 52 0 1 12 0 1023": 8, "32 8 23 0 1 9 0 127": 4}
_LONGEST_LINE = 512


def parse_boxes(text: str, axes: int) -> Array:
    """[box, first index or last or type, axis]."""
    numbers = ",".join(indices for box in _BOX.findall(text) for indices in box)
    return np.array(numbers.split(","), np.int64).reshape(-1, 3, axes)


def _number_type(text: str, path: Path) -> np.dtype:
    if not text:
        raise EOFError(f"{path.name} is shorter than its header says")
    form = _FORM.search(text)
    size = _IEEE_BYTES.get(form[1]) if form else None
    if form and size:
        order = [int(byte) for byte in form[2].split()]
        rising = list(range(1, size + 1))
        if order in (rising, rising[::-1]):
            return np.dtype(f"{'>' if order == rising else '<'}f{size}")
    if not (form or text.startswith("FAB:")):  # as the forms that are text or 8 bits begin
        raise ValueError(f"a box in {path.name} lacks its heading")
    raise InputError(
        f"{path} holds numbers that are not IEEE's binary ones; write it with fab.format = NATIVE"
    )


class Level:
    """Reads a level's boxes. `origin` is the first index of the level's domain.

    Attributes:
        on_nodes: [axis]: 1 if the values lie on nodes, and 0 if at the centres of cells.
    """

    def __init__(self, prefix: Path, origin: Array, field_count: int) -> None:
        header = prefix.with_name(f"{prefix.name}_H")
        version, _mode, count, ghosts, listing = header.read_text().split("\n", 4)
        boxes = parse_boxes(listing, origin.size)
        places = _PLACE.findall(listing)
        if int(count) != field_count or len(places) != len(boxes):
            raise ValueError(f"{header.name} lists other fields or boxes than it should")
        self.on_nodes = boxes[0, 2]
        self._firsts, self._lasts = boxes[:, 0] - origin, boxes[:, 1] - origin
        self._ghosts = np.array(ghosts.strip("() ").split(","), np.int64)
        self._folder = prefix.parent
        self._origin = origin
        self._places = [(name, int(offset)) for name, offset in places]
        self._has_headings = int(version) == 1
        if self._has_headings:
            with (self._folder / places[0][0]).open("rb") as file:
                listing = self._heading(file, 0)
            header = Path(file.name)
        self._stored_type = _number_type(listing, header)
        self.dtype = self._stored_type.newbyteorder("=")

    def _heading(self, file: Any, box: int) -> str:
        file.seek(self._places[box][1])
        return str(file.readline(_LONGEST_LINE).decode("ascii", "replace"))

    def _read_from(self, box: int, component: int, wanted: list[range]) -> Array:
        """A field's values at the `wanted` indices of the domain, all of which the box holds."""
        name, start = self._places[box]
        first, last = self._firsts[box] - self._ghosts, self._lasts[box] + self._ghosts
        with (self._folder / name).open("rb") as file:
            dtype = self._stored_type
            if self._has_headings:
                heading = self._heading(file, box)
                dtype = _number_type(heading, self._folder / name)
                start += len(heading)
                first, last = parse_boxes(heading, first.size)[0, :2] - self._origin
            if (first > self._firsts[box]).any() or (last < self._lasts[box]).any():
                raise ValueError(f"a box in {name} is not where its header says")
            shape = (last + 1 - first).tolist()
            inside = [
                range(pick.start - corner, pick.stop - corner, pick.step)
                for pick, corner in zip(wanted, first.tolist(), strict=True)
            ]
            start += component * prod(shape) * dtype.itemsize
            return read_box(file, start, shape[::-1], dtype, inside[::-1]).T

    def read(self, component: int, shape: tuple[int, ...], index: Index) -> Array:
        """A part of one field on the domain, which has this `shape`."""
        wanted = [range(size)[part] for size, part in zip(shape, index, strict=True)]
        counts = [len(pick) for pick in wanted]
        starts, strides = np.array([(pick.start, pick.step) for pick in wanted]).T
        # [box, axis]: which of the wanted points lie in it.
        begins = np.clip(-((starts - self._firsts) // strides), 0, counts)
        ends = np.clip((self._lasts - starts) // strides + 1, 0, counts)
        values = np.full(counts, np.nan, self.dtype)
        for box in np.flatnonzero((begins < ends).all(axis=1)).tolist():
            target = tuple(map(slice, begins[box].tolist(), ends[box].tolist()))
            part = [pick[cut] for pick, cut in zip(wanted, target, strict=True)]
            values[target] = self._read_from(box, component, part)
        return values
