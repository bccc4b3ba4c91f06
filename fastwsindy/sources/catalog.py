"""What every format is reduced to: named arrays that can be read in part."""

import errno
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from ..findings import Finding
from ..runtime.arrays import Array
from .conventions import DECODING_KEYS, Decoding
from .limits import MOST_POINTS, TooLarge, check_count, check_read

Index = tuple[slice, ...]


def texts(value: Any) -> list[str]:
    """The strings in an attribute or an array of labels, which may be stored as bytes."""
    labels = np.ravel([] if value is None else value).tolist()
    return [
        label.decode(errors="replace") if isinstance(label, bytes) else str(label)
        for label in labels
    ]


class Undecodable(Exception):
    """A decoder failed on an array's values. Its cause is that decoder's own error."""


class NoFields(InputError):
    """A file that is whole, but holds no field. In a series, it is passed over."""


def _reason(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Wrap code that decodes a file, and turn whatever it raises into an `InputError`. Decoders
    fail in many ways on damaged files, and to the user those are all one fault."""
    try:
        try:
            yield
        except Undecodable as wrapped:
            raise wrapped.__cause__ or wrapped from None
    except TooLarge as error:
        raise InputError(f"cannot read {label}: {error}") from None
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(
            f"cannot read {label}: it claims more data than fit in memory. If that is no fault in "
            "its header, save it in small chunks, as zarr or HDF5, and pass --max-memory"
        ) from error
    except PermissionError as error:
        raise InputError(f"cannot read {label}: permission denied; check its owner") from error
    except Exception as error:
        if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
            raise InputError(
                f"cannot read {label}: too many files are open; raise the limit with ulimit -n"
            ) from error
        raise InputError(
            f"cannot read {label}: it is truncated or corrupt ({_reason(error)}); copy or write it "
            "again"
        ) from error


@contextmanager
def interpreting(label: str) -> Iterator[None]:
    """Wrap code that makes sense of arrays which have been decoded. If that fails, the file is
    not called corrupt, unless one of its arrays then could not be read."""
    with reading(label):
        try:
            yield
        except (InputError, MemoryError, OSError, Undecodable):
            raise
        except Exception as error:
            raise InputError(
                f"cannot make sense of the layout of {label} ({_reason(error)}); load its arrays "
                "in Python, and pass them to identify in a dict"
            ) from error


@dataclass
class Variable:
    """An array as stored. `fetch` takes a slice per axis, each with a positive step.

    `blank` is what a part reads as if it was never written, where the format allows that.
    `compressed` says that a chunk can only be decoded whole.
    `coords` names each axis's coordinate in the catalog, where its name in `dims` does not.
    `delay` is by how much its values are later than the times of their snapshots.
    `batch` is how many snapshots lie in one file, where several files are joined.
    `uniform` is its one value, if it is known to have no other.
    `steps` numbers the file's steps along its first axis; other arrays may be at other steps.
    `unwritten` gives the boxes that were never written, where the format knows them.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]
    dims: tuple[str, ...] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    chunks: tuple[int, ...] | None = None
    blank: Any = None
    compressed: bool = False
    coords: tuple[str, ...] = ()
    delay: float = 0.0
    batch: int | None = None
    uniform: float | None = None
    steps: Array | None = None
    unwritten: Callable[[], list[Index]] | None = None

    def __post_init__(self) -> None:
        """Two axes may share one dimension, as on a square grid. The later then has no name."""
        dims = self.dims
        if dims and len(set(dims)) < len(dims):
            self.coords = self.coords or dims
            self.dims = tuple(f"dim_{i}" if dim in dims[:i] else dim for i, dim in enumerate(dims))

    @classmethod
    def of(cls, array: Any, **details: Any) -> "Variable":
        """Wrap anything that has a shape, a dtype and NumPy's slicing."""
        return cls(tuple(array.shape), np.dtype(array.dtype), array.__getitem__, **details)

    @property
    def rank(self) -> int:
        """The number of axes whose length is not 1."""
        return sum(size != 1 for size in self.shape)

    @property
    def notes(self) -> dict[str, Any]:
        """The attributes that still hold once the values are decoded."""
        return {key: value for key, value in self.attrs.items() if key not in DECODING_KEYS}

    @cached_property
    def decode(self) -> Decoding:
        """From stored values to the field's, with NaN where they are missing."""
        return Decoding.of(self.attrs, self.dtype)

    def read(self, index: Index) -> Any:
        """`fetch`, within the limits on size. Call it inside `reading` or `interpreting`."""
        check_read(self, index)
        try:
            return self.fetch(index)
        except (InputError, Undecodable):
            raise
        except Exception as error:
            raise Undecodable from error

    def values(self) -> Array:
        """All of a small array, decoded and flattened."""
        check_count(prod(self.shape), MOST_POINTS, "values")
        return self.decode(self.read((slice(None),) * len(self.shape))).ravel()


@dataclass
class Catalog:
    """The arrays of one source.

    Attributes:
        together: arrays of one shape form one system.
        is_bare: its one array is called u for want of a name.
        time_axis: of the arrays that change in time, where joining has settled it.
        vectors: the names of each vector's components, which are the arrays.
        remarks: what was done to the data, for the user to be told.
        doubts: the same, where the user must be warned.
        unread: what the source holds and is not read, by name, with the reason and a remedy.
        geometry: the curved coordinates that the source says it is in, as `--geometry` names them.
    """

    label: str
    variables: dict[str, Variable]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    together: bool = False
    resources: ExitStack = field(default_factory=ExitStack)
    counter: list[float] | None = None  # the numbers in a series' file names, which show its gaps
    is_bare: bool = False
    time_axis: int | None = None
    vectors: Mapping[str, list[str]] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    doubts: tuple[Finding, ...] = ()
    unread: Mapping[str, str] = field(default_factory=dict)
    geometry: str = ""

    def note(self, name: str, key: str) -> Array | None:
        """The few numbers noted as `key` for the array `name`: an attribute or a tiny array.

        Case and underscores do not count. The array's own attributes come first, then its group,
        the groups above, and any other.
        """

        def matches(label: str) -> bool:
            return label.rpartition("/")[2].lower().replace("_", "") == key.replace("_", "")

        def distance(label: str) -> tuple[bool, int]:
            group = label.rpartition("/")[0]
            return bool(group) and not name.startswith(f"{group}/"), -len(group)

        notes = {f"{name}/{k}": v for k, v in self.variables[name].attrs.items()} | dict(self.attrs)
        tiny = {k: v for k, v in self.variables.items() if prod(v.shape) <= 3}
        for label in sorted(filter(matches, map(str, [*notes, *tiny])), key=distance):
            with interpreting(self.label):
                values = np.ravel(notes[label]) if label in notes else tiny[label].values()
            if values.dtype.kind in "fiu":
                return values
        return None
