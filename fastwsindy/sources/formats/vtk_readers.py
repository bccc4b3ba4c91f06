"""What the readers of VTK's formats share."""

import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ..missing import needs_extra
from ..vtk_marks import MARKS

KINDS = ("Point", "Cell")
_LOCK = threading.Lock()


def require_vtk(label: str) -> None:
    try:
        import vtkmodules.vtkCommonCore  # noqa: F401
    except ImportError:
        raise needs_extra(label, "VTK") from None


def to_numpy(array: Any) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.asarray(vtk_to_numpy(array))


def run(reader: Any, step: Callable[[], object]) -> Any:
    """Run a `step` of the reader, and return its output. VTK reports a damaged file in a message
    and carries on, so its messages are caught and raised."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    with _LOCK:
        before = vtkOutputWindow.GetInstance()
        messages = vtkStringOutputWindow()
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        vtkOutputWindow.SetInstance(messages)
        try:
            step()
        finally:
            vtkOutputWindow.SetInstance(before)
    if fault := re.search(r"(?i)error.*\n(?:\w+ \(\w+\): )?(.*)", messages.GetOutput()):
        raise EOFError(fault[1] or fault[0])
    return reader.GetOutput()


def arrays(data: Any) -> Iterator[tuple[str, Any]]:
    """The user's arrays, with their names, among a data set's point, cell or field data."""
    stored = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    named = ((array.GetName() or "u", array) for array in stored if array is not None)
    return ((name, array) for name, array in named if not name.startswith("vtk"))


def marks(data: Any) -> dict[str, Any]:
    """The arrays that `vtk_marks` describes, among a data set's point or cell data."""
    return {name: data.GetArray(name) for name in MARKS if data.GetArray(name) is not None}


def data_on(grid: Any, where: str) -> Any:
    return getattr(grid, f"Get{where}Data")()


def notes(grid: Any) -> dict[str, Array]:
    stored = {name: to_numpy(array).copy() for name, array in arrays(grid.GetFieldData())}
    return {"time" if name == "TimeValue" else name: values for name, values in stored.items()}
