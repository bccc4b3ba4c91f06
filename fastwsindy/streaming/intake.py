"""From what the caller passes as a snapshot to real, C-ordered arrays with field names."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import NO_ODES, InputError
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..runtime.threads import Team
from ..settings import Settings
from ..weakform.specification import ENDLESS, Extent, Purpose, Specification
from .velocity import COMPONENTS, Velocity, check_fields

Kinds = dict[str, bool | None]
_NATIVE = (np.dtype(np.float64), np.dtype(np.float32))


def _as_array(name: str, value: Any) -> Array:
    try:
        array = value if isinstance(value, np.ndarray) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"the field {name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiubc":
        raise InputError(f"the field {name} holds {array.dtype} values; pass an array of numbers")
    return array


def name_in_lhs(lhs: Sequence[str] | None, is_complex: bool) -> str:
    """What `lhs` calls the only field."""
    text = lhs[0].strip() if lhs else ""
    inside = re.match(r"(?:lap\(|\()+([^()^*/]+)[)^*]", text)  # as in lap(p) or (h^2)_t
    name = inside[1] if inside else text.rpartition("_")[0]
    name = re.sub("(?<=.)(re|im)$", "", name) if is_complex else name
    return name if name.isidentifier() else "u"


class Intake:
    """Holds every snapshot to the names, kinds and shape of the first.

    `inputs` maps each name to whether it is complex; a complex `u` is the fields `ure`, `uim`. It
    is None for one of the `scalars`, which are one number a snapshot. With a `vorticity`, the
    `velocity` must be set, and gives two more fields.
    """

    def __init__(self, inputs: Kinds, ndim: int, vorticity: str | None = None) -> None:
        self.inputs = inputs
        self.scalars = tuple(name for name, kind in inputs.items() if kind is None)
        self._arrays = {name: kind for name, kind in inputs.items() if kind is not None}
        self.fields = tuple(
            name + part
            for name, is_complex in self._arrays.items()
            for part in (("re", "im") if is_complex else ("",))
        )
        self._saved, self._vorticity = self.fields, vorticity
        self.velocity: Velocity | None = None
        if vorticity:
            check_fields(vorticity, self.fields + self.scalars, ndim)
            self.fields += COMPONENTS
        self._single = len(self.fields) == 1
        self._staging: dict[int, Array] = {}
        for name in self.fields + self.scalars:
            if not name.isidentifier() or self.fields.count(name) > 1:
                raise InputError(
                    f"{name!r} cannot name a field: use distinct names made of letters, digits "
                    "and underscores"
                )
        if not ndim:
            raise InputError(f"a snapshot is a single number, with no spatial axis: {NO_ODES}")
        if ndim > 3:
            raise InputError(
                f"a snapshot must have 1 to 3 spatial axes, not {ndim}; pass one "
                "time at a time, and several fields as {'u': array, 'v': array}"
            )

    @staticmethod
    def inspect(
        snapshot: Any, lhs: Sequence[str] | None, name: str | None = None
    ) -> tuple[Kinds, tuple[int, ...]]:
        """A snapshot's `inputs` and shape. A bare array has this `name`, or else that in `lhs`."""
        if not isinstance(snapshot, Mapping):
            array = _as_array("u", snapshot)
            snapshot = {name or name_in_lhs(lhs, array.dtype.kind == "c"): array}
        arrays = {str(name): _as_array(name, value) for name, value in snapshot.items()}
        if not arrays:
            raise InputError("the snapshot has no fields; pass an array or {'u': array}")
        inputs = {name: a.dtype.kind == "c" if a.ndim else None for name, a in arrays.items()}
        return inputs, next((array.shape for array in arrays.values() if array.ndim), ())

    def expand(self, lhs: Sequence[str] | None) -> list[str] | None:
        """`lhs`, with an equation for a complex field as one for each part."""
        expanded = []
        for text in lhs or ():
            name, _, suffix = text.strip().rpartition("_")
            parts = [f"{name}{part}_{suffix}" for part in ("re", "im")]
            expanded += parts if self.inputs.get(name) else [text]
        if expanded:
            return expanded
        return [f"{name}_t" for name in self._saved] if self._vorticity else None

    def problem(
        self,
        settings: Settings,
        shape: tuple[int, ...],
        team: Team,
        group: Group,
        extent: Extent = ENDLESS,
        purpose: Purpose = Purpose.EQUATIONS,
    ) -> Specification:
        """The settings, resolved against these fields on a whole grid of this shape."""
        lhs = self.expand(settings.lhs)
        return Specification(
            settings, self.fields, lhs, shape, team, group, self.scalars, extent, purpose
        )

    def take(self, snapshot: Any, shape: tuple[int, ...]) -> tuple[Array, ...]:
        """An array per field, valid until the next call. Float input in C order is not copied."""
        if (
            type(snapshot) is np.ndarray
            and self._single
            and snapshot.shape == shape
            and snapshot.dtype in _NATIVE
            and snapshot.flags.c_contiguous
        ):
            return (snapshot,)
        if not isinstance(snapshot, Mapping) and len(self._arrays) == 1:
            snapshot = dict.fromkeys(self._arrays, snapshot)
        if not isinstance(snapshot, Mapping) or {*snapshot, *self.scalars} != set(self.inputs):
            names = ", ".join(map(str, snapshot)) if isinstance(snapshot, Mapping) else "no names"
            raise InputError(
                f"every snapshot needs the fields {', '.join(self.inputs)}; this one has {names}"
            )
        arrays: list[Array] = []
        for name, is_complex in self._arrays.items():
            array = _as_array(name, snapshot[name])
            if array.shape != shape:
                raise InputError(
                    f"the field {name} has shape {array.shape}, but the grid has shape {shape}; "
                    "keep one grid for all fields and snapshots, or start a new model"
                )
            if array.dtype.kind == "c" and not is_complex:
                raise InputError(
                    f"the field {name} was real and is now complex; make the first snapshot "
                    "complex too"
                )
            for part in (array.real, array.imag) if is_complex else (array,):
                arrays.append(self._native(len(arrays), part))
        if self.velocity and self._vorticity:
            arrays += self.velocity(arrays[self.fields.index(self._vorticity)])
        return tuple(arrays)

    def read_scalars(self, snapshot: Any) -> dict[str, float]:
        """NaN is a missing value."""
        scalars = {}
        for name in self.scalars:
            value = np.asarray(snapshot.get(name) if isinstance(snapshot, Mapping) else None)
            if value.shape or value.dtype.kind not in "fiub" or np.isinf(value):
                raise InputError(f"the input {name} must be one real number in every snapshot")
            scalars[name] = float(value)
        return scalars

    def _native(self, slot: int, array: Array) -> Array:
        masked = np.ma.is_masked(array)
        if array.dtype in _NATIVE and array.flags.c_contiguous and not masked:
            return np.asarray(array)
        dtype = np.dtype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)
        held = self._staging.get(slot)
        if held is None or held.size < array.size or held.dtype != dtype:
            held = self._staging[slot] = np.empty(array.size, dtype)
        out = held[: array.size].reshape(array.shape)
        np.copyto(out, np.ma.getdata(array), casting="unsafe")
        if masked:
            np.copyto(out, np.nan, where=np.ma.getmask(array))
        return out
