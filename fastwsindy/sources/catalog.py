"""What every format is reduced to: named arrays that can be read in part."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array

Index = tuple[slice, ...]


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Decoders fail in many ways on damaged files; to the user they are all one fault."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {label}: permission denied; check its owner") from error
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"cannot read {label}: it is truncated or corrupt ({reason}); copy or write it again"
        ) from error


@dataclass
class Variable:
    """An array as stored. `fetch` takes a slice per axis, each with a positive step.

    `blank` is what a chunk reads as if it was never written, where the format has such chunks.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]
    dims: tuple[str, ...] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    chunks: tuple[int, ...] | None = None
    blank: Any = None
    compressed: bool = False

    @classmethod
    def of(cls, array: Any, **details: Any) -> "Variable":
        """From anything with a shape, a dtype and NumPy's slicing."""
        return cls(tuple(array.shape), np.dtype(array.dtype), array.__getitem__, **details)

    @property
    def rank(self) -> int:
        return sum(size != 1 for size in self.shape)

    def decode(self, stored: Any) -> Array:
        """Apply the CF conventions for packed and missing values."""
        values = np.asanyarray(stored)
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
        if values.dtype.kind not in "fiu":
            return values
        marks = [
            mark
            for key in ("_FillValue", "missing_value")
            for mark in np.ravel(self.attrs.get(key, []))
            if isinstance(mark, np.number) and not np.isnan(mark)
        ]
        missing = np.isin(values, np.array(marks).astype(values.dtype)) if marks else None
        if str(self.attrs.get("_Unsigned")).lower() == "true" and values.dtype.kind == "i":
            values = values.view(values.dtype.str.replace("i", "u"))
        if "scale_factor" in self.attrs or "add_offset" in self.attrs:
            values = values * np.float64(np.ravel(self.attrs.get("scale_factor", 1))[0])
            values += np.ravel(self.attrs.get("add_offset", 0))[0]
        return (
            np.where(missing, np.nan, values) if missing is not None and missing.any() else values
        )

    def values(self) -> Array:
        """All of a small array, flattened."""
        return self.decode(self.fetch((slice(None),) * len(self.shape))).ravel()


@dataclass
class Catalog:
    """The arrays of one source. `together` says that arrays of one shape form one system."""

    label: str
    variables: dict[str, Variable]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    together: bool = False
    resources: ExitStack = field(default_factory=ExitStack)
    counter: list[float] | None = None  # the numbers in a series' file names, which show its gaps
