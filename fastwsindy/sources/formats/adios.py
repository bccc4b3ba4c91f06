"""ADIOS2's .bp, through its own library. A variable that has several steps gets them as axis 0."""

import threading
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog import Catalog, Index, Variable
from ..limits import MOST_SNAPSHOTS, check_count
from ..missing import needs_extra

_LOCK = threading.Lock()
_TYPES = {"float": "f4", "double": "f8", "float complex": "c8", "double complex": "c16"}


def is_bp(path: Path) -> bool:
    return (path / "md.idx").is_file()


def _attributes(stream: Any) -> dict[str, Any]:
    found = {}
    for key, about in stream.available_attributes().items():
        if about["Type"] == "long double":  # which the library gives Python only as text
            values = np.array(about["Value"].strip("{}").split(","), float)
        else:
            values = stream.read_attribute(key)
        found[key.strip("/")] = np.ravel(values)[0] if np.size(values) == 1 else values
    return found


def _step(reader: Any, name: str, shape: tuple[int, ...], step: int, index: Index) -> Any:
    wanted = [range(size)[part] for size, part in zip(shape, index, strict=True)]
    start, count = [own[0] for own in wanted], [own[-1] + 1 - own[0] for own in wanted]
    with _LOCK:
        values = reader.read(name, start, count, step_selection=[step, 1])
    return np.reshape(values, count)[tuple(slice(None, None, own.step) for own in wanted)]


def _variable(reader: Any, name: str, about: dict[str, str], step: int | None) -> Variable | None:
    """Of one step, or of all. None for text, and for blocks that have no place in a whole."""
    kind, steps = about["Type"], int(about["AvailableStepsCount"])
    if kind in ("string", "char") or not (about["Shape"] or about["SingleValue"] == "true"):
        return None
    shape = tuple(int(size) for size in about["Shape"].split(",") if size)
    dtype = np.dtype(_TYPES.get(kind) or kind.removesuffix("_t").replace(" ", ""))
    read = partial(_step, reader, name, shape)
    if step is not None or steps == 1:
        return Variable(shape, dtype, partial(read, step or 0))
    check_count(steps, MOST_SNAPSHOTS, "snapshots")

    def fetch(index: Index) -> Any:
        found = [read(own, index[1:]) for own in range(steps)[index[0]]]
        return found[0][None] if len(found) == 1 else np.stack(found)

    return Variable((steps, *shape), dtype, fetch)


def _by_iteration(path: Path) -> tuple[dict[str, tuple[str, int | None]], dict[str, Any]]:
    """{name: (the stored name, its step)} and the attributes, as openPMD's other encodings have
    them. In the variable-based one, each step writes anew to `data/` what they put in `data/N/`."""
    import adios2

    names: dict[str, tuple[str, int | None]] = {}
    attrs, seen = dict[str, Any](), Counter[str]()
    with adios2.Stream(str(path), "r") as stream:
        for _ in stream.steps(timeout=0):
            own = _attributes(stream)
            home = f"data/{int(np.ravel(own.get('data/snapshot', stream.current_step()))[0])}/"
            attrs |= {key.replace("data/", home, 1): value for key, value in own.items()}
            stored = list(stream.available_variables())
            names |= {k.strip("/").replace("data/", home, 1): (k, seen[k]) for k in stored}
            seen.update(stored)
    return names, attrs


def _close(reader: Any) -> None:
    with suppress(RuntimeError):  # it repeats the error of a read that failed
        reader.close()


def open_bp(path: Path) -> Catalog:
    try:
        import adios2
    except ImportError:
        raise needs_extra(str(path), "ADIOS2", "adios") from None
    catalog = Catalog(str(path), {})
    with catalog.resources as resources:
        # The default transport waits for ever on a file that was cut short.
        io = adios2.Adios().declare_io("reader")
        io.add_transport("File", {"Library": "fstream"})
        reader = adios2.FileReader(io, str(path))
        resources.callback(_close, reader)
        stored, attrs = reader.available_variables(), _attributes(reader)
        names: dict[str, tuple[str, int | None]] = {k.strip("/"): (k, None) for k in stored}
        if attrs.get("iterationEncoding") == "variableBased":
            names, attrs = _by_iteration(path)
        every = {k: _variable(reader, own, stored[own], step) for k, (own, step) in names.items()}
        variables = {name: variable for name, variable in every.items() if variable}
        for key in list(attrs):
            owner, _, name = key.rpartition("/")
            if variable := variables.get(owner):
                variable.attrs = {**variable.attrs, name: attrs.pop(key)}
        has_steps = "openPMD" not in attrs and reader.num_steps() > 1
        return Catalog(
            str(path),
            variables,
            attrs,
            together=has_steps,
            resources=resources.pop_all(),
            time_axis=0 if has_steps else None,
        )
