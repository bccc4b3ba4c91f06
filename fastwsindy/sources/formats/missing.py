"""What is not read, and what to do about each."""

from ...errors import InputError

UNSTRUCTURED = (
    "only rectilinear grids are read. Interpolate each snapshot onto one that lies inside the "
    "domain, as scipy.interpolate.griddata(points, values, tuple(grid), method='cubic') does in 2D "
    "and ParaView's Resample To Image in 3D, and pass the result"
)


def needs_extra(label: str, package: str) -> InputError:
    return InputError(
        f"reading {label} needs {package}; install it with pip install 'fastwsindy[formats]'"
    )


def mesh_refusal(label: str) -> InputError:
    return InputError(f"{label} holds an unstructured or curved mesh: {UNSTRUCTURED}")


def raw_refusal(label: str, formats: str) -> InputError:
    return InputError(
        f"{label} is in an unknown format or corrupt; the formats are {formats}. Raw binary does "
        "not say its type or shape, so map it in Python, which loads nothing: "
        "fastwsindy.identify(numpy.memmap(PATH, '<f8', 'r').reshape(-1, NX, NY), dx=DX, dt=DT)"
    )
