"""ADIOS2's .bp, through its own library. A variable that has several steps gets them as axis 0.

A file is a sequence of steps, and each step holds any of the variables. The library numbers a
variable's steps from 0, whichever of the file's they are. A global array has a shape, which may
change from step to step, and is written in blocks, which need not cover it. A local array has only
blocks, and a local value is one number from each writer; neither has a place on a grid. The axes of
a column-major writer reach Python reversed.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array, concatenated
from ..catalog import Catalog, Index, Variable
from ..limits import MOST_SNAPSHOTS, check_count
from ..missing import needs_extra
from ..names import letter_of

_LOCK = threading.Lock()
_TYPES = {"float": "f4", "double": "f8", "float complex": "c8", "double complex": "c16"}
_LOCAL = (
    "local to each writer, with no place in a global array. Define a field with a global shape "
    "and each block's start, or put its blocks together in Python and pass the array"
)
_GROUP_TABLE = "__openPMD_groups/"  # GROUP's entry is the last step that had that group

Shape = tuple[int, ...]


class _StepRecord(NamedTuple):
    """What one step holds of a variable. It is that variable's step `number`."""

    name: str
    number: int
    shape: Shape


def is_bp(path: Path) -> bool:
    return (path / "md.idx").is_file()


def _attributes(stream: Any) -> dict[str, Any]:
    attrs = {}
    for key, info in stream.available_attributes().items():
        if info["Type"] == "long double":  # which the library gives Python only as text
            values = np.array(info["Value"].strip("{}").split(","), float)
        else:
            values = stream.read_attribute(key)
        attrs[key.strip("/")] = np.ravel(values)[0] if np.size(values) == 1 else values
    return attrs


def _shape(info: dict[str, str]) -> Shape:
    return tuple(int(size) for size in info["Shape"].split(",") if size)


def _dtype(info: dict[str, str]) -> np.dtype:
    kind = info["Type"]
    return np.dtype(_TYPES.get(kind) or kind.removesuffix("_t").replace(" ", ""))


def _read_box(
    reader: Any, record: _StepRecord, dtype: np.dtype, start: list[int], count: list[int]
) -> Any:
    """A box of a variable, with NaN where no block lies. The library leaves those points of a
    buffer as they were, so integers are read over two backgrounds to tell which they are."""

    def read_over(background: Any) -> Array:
        buffer = np.full(count, background, dtype)
        with _LOCK:
            variable = reader.inquire_variable(record.name)
            variable.set_step_selection([record.number, 1])
            variable.set_selection([start, count])
            reader.engine.get(variable, buffer)
        return buffer

    if dtype.kind in "fc":
        return read_over(np.nan)
    largest = np.iinfo(dtype).max
    values = read_over(largest)
    if values.max() < largest:
        return values
    is_hole = values != read_over(0)
    return np.where(is_hole, np.nan, values) if is_hole.any() else values


def _read_record(reader: Any, record: _StepRecord, dtype: np.dtype, index: Index) -> Any:
    if not record.shape:
        with _LOCK:
            return np.reshape(reader.read(record.name, step_selection=[record.number, 1]), ())
    wanted = [range(size)[part] for size, part in zip(record.shape, index, strict=True)]
    if not all(wanted):
        return np.empty([len(pick) for pick in wanted], dtype)
    start = [pick[0] for pick in wanted]
    count = [pick[-1] + 1 - pick[0] for pick in wanted]
    box = _read_box(reader, record, dtype, start, count)
    return box[tuple(slice(None, None, pick.step) for pick in wanted)]


def _of_one_step(reader: Any, record: _StepRecord, dtype: np.dtype) -> Variable:
    return Variable(record.shape, dtype, partial(_read_record, reader, record, dtype))


def _of_steps(
    reader: Any, path: Path, name: str, dtype: np.dtype, shapes: dict[int, Shape]
) -> Variable:
    """A variable with its steps as axis 0. `shapes` are its shapes, by the steps that hold it."""
    steps = np.array(list(shapes))
    step_shapes = list(shapes.values())
    shape = step_shapes[0]

    def read(number: int, index: Index) -> Any:
        if step_shapes[number] != shape:
            change = next(i for i, later in enumerate(step_shapes) if later != shape)
            raise InputError(
                f"the shape of {name!r} in {path} changes from {shape} to {step_shapes[change]} at "
                f"step {steps[change]}; read what comes before with --select t=0:{change}, or "
                "interpolate all steps onto one grid"
            )
        return _read_record(reader, _StepRecord(name, number, shape), dtype, index)

    def fetch(index: Index) -> Any:
        blocks = [read(number, index[1:]) for number in range(steps.size)[index[0]]]
        return concatenated([block[None] for block in blocks])

    return Variable((steps.size, *shape), dtype, fetch, steps=steps)


def _is_regular(reader: Any, name: str, count: int) -> bool:
    """Whether a variable with `count` steps is in every step of the file, in one shape."""
    variable = reader.inquire_variable(name)
    shapes = (tuple(variable.shape(step)) for step in range(count))
    return count == reader.num_steps() and len(set(shapes)) == 1


@contextmanager
def _in_order(reader: Any, path: Path) -> Iterator[Iterator[Any]]:
    """A stream at each of the steps that the `reader` knows. Asking for one more would make the
    library print an error while a writer has the file open."""
    import adios2

    with adios2.Stream(str(path), "r") as stream:
        yield islice(stream.steps(timeout=0), reader.num_steps())


def _shapes_by_step(reader: Any, path: Path, names: list[str]) -> dict[str, dict[int, Shape]]:
    """{variable: {step: shape}}. Only a pass through the file in order tells which steps hold a
    variable in both BP4 and BP5: a reader with random access numbers them differently in each."""
    shapes: dict[str, dict[int, Shape]] = defaultdict(dict)
    with _in_order(reader, path) as steps:
        for step, stream in enumerate(steps):
            for name in names:
                if variable := stream.inquire_variable(name):
                    shapes[name][step] = tuple(variable.shape())
    return shapes


def _by_step(reader: Any, path: Path, arrays: dict[str, dict[str, str]]) -> dict[str, Variable]:
    counts = {name: int(info["AvailableStepsCount"]) for name, info in arrays.items()}
    check_count(max(counts.values(), default=0), MOST_SNAPSHOTS, "snapshots")
    irregular = [k for k, n in counts.items() if n > 1 and not _is_regular(reader, k, n)]
    shapes = _shapes_by_step(reader, path, irregular) if irregular else {}
    variables = {}
    for name, info in arrays.items():
        shape, dtype = _shape(info), _dtype(info)
        if counts[name] == 1:
            variable = _of_one_step(reader, _StepRecord(name, 0, shape), dtype)
        else:
            by_step = shapes.get(name) or dict.fromkeys(range(counts[name]), shape)
            variable = _of_steps(reader, path, name, dtype, by_step)
        variables[name.strip("/")] = variable
    return variables


def _current_attributes(stream: Any) -> dict[str, Any]:
    """The attributes of the current step. An attribute outlasts its step, so openPMD keeps a table
    of the groups that each step has."""
    attrs = _attributes(stream)
    last_steps = {
        key.removeprefix(_GROUP_TABLE): step
        for key, step in attrs.items()
        if key.startswith(_GROUP_TABLE)
    }
    latest = max(last_steps.values(), default=0)
    last_steps |= {name.strip("/"): latest for name in stream.available_variables()}
    return {
        key: value
        for key, value in attrs.items()
        if not key.startswith(_GROUP_TABLE)
        and last_steps.get(key.rpartition("/")[0], latest) == latest
    }


def _by_iteration(
    reader: Any, path: Path, arrays: dict[str, dict[str, str]]
) -> tuple[dict[str, Variable], dict[str, Any]]:
    """The variables and the attributes, as openPMD's other encodings have them. In the
    variable-based one, each step writes anew to `data/` what they put in `data/N/`."""
    variables: dict[str, Variable] = {}
    attrs: dict[str, Any] = {}
    seen = dict.fromkeys(arrays, 0)
    with _in_order(reader, path) as steps:
        for stream in steps:
            current = _current_attributes(stream)
            iteration = int(np.ravel(current.get("data/snapshot", stream.current_step()))[0])
            home = f"data/{iteration}/"
            attrs |= {key.replace("data/", home, 1): value for key, value in current.items()}
            for name, info in stream.available_variables().items():
                if name in arrays:
                    record = _StepRecord(name, seen[name], _shape(info))
                    key = name.strip("/").replace("data/", home, 1)
                    variables[key] = _of_one_step(reader, record, _dtype(info))
                    seen[name] += 1
    return variables, attrs


def _first_blocks(reader: Any, name: str) -> list[dict[str, str]]:
    """The blocks of the first step that has any. The list is empty for a variable of bytes, whose
    extremes the library gives as characters that Python may refuse."""
    if reader.inquire_variable(name).sizeof() == 1:
        return []
    each_step = (reader.engine.blocks_info(name, step) for step in range(reader.num_steps()))
    return next(filter(None, each_step), [])


def _is_local(reader: Any, name: str, info: dict[str, str]) -> bool:
    """Whether it is a local array or value. Local values reach a reader as a vector with a block
    for each entry. Those of a clock do not count, since every writer gives the same time."""
    shape = _shape(info)
    if not shape:
        return info["SingleValue"] != "true"
    if len(shape) > 1 or shape[0] < 2 or letter_of(name):
        return False
    blocks = _first_blocks(reader, name)
    return len(blocks) == shape[0] and all(block["Count"] == "1" for block in blocks)


def _is_column_major(reader: Any, names: Iterable[str]) -> bool:
    """Whether the writer is column-major. `names` are of arrays with several axes. All are from one
    writer, so the first tells."""
    name = next(iter(names), None)
    blocks = _first_blocks(reader, name) if name else []
    return any(block["IsReverseDims"] == "True" for block in blocks)


def _close(reader: Any) -> None:
    with suppress(RuntimeError):  # it repeats the error of a read that failed
        reader.close()


def _catalog(reader: Any, path: Path) -> Catalog:
    stored = reader.available_variables()
    attrs = _attributes(reader)
    numeric = {k: info for k, info in stored.items() if info["Type"] not in ("string", "char")}
    is_openpmd = "openPMD" in attrs
    local = [k for k, info in numeric.items() if not is_openpmd and _is_local(reader, k, info)]
    arrays = {name: info for name, info in numeric.items() if name not in local}
    if attrs.get("iterationEncoding") == "variableBased":
        variables, attrs = _by_iteration(reader, path, arrays)
    else:
        variables = _by_step(reader, path, arrays)
    for key in list(attrs):
        owner, _, name = key.rpartition("/")
        if variable := variables.get(owner):
            variable.attrs = {**variable.attrs, name: attrs.pop(key)}
    catalog = Catalog(str(path), variables, attrs, unread={k.strip("/"): _LOCAL for k in local})
    if not is_openpmd and reader.num_steps() > 1:
        catalog.together = True
        catalog.time_axis = 0
    grids = (name for name, info in arrays.items() if len(_shape(info)) > 1)
    if not is_openpmd and _is_column_major(reader, grids):
        catalog.remarks = ("its writer is column-major, so that one's first axis is last here",)
    return catalog


def open_bp(path: Path) -> Catalog:
    try:
        import adios2
    except ImportError:
        raise needs_extra(str(path), "ADIOS2", "adios") from None
    # The default transport waits for ever on a file that was cut short.
    io = adios2.Adios().declare_io("reader")
    io.add_transport("File", {"Library": "fstream"})
    reader = adios2.FileReader(io, str(path))
    try:
        catalog = _catalog(reader, path)
    except BaseException:
        _close(reader)
        raise
    catalog.resources.callback(_close, reader)
    return catalog
