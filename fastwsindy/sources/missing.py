"""The errors for formats and meshes that are not read, each of which says what to do instead."""

import re

from ..errors import InputError

UNSTRUCTURED = (
    "only rectilinear grids are read. Interpolate each snapshot onto one that lies inside the "
    "domain, as scipy.interpolate.griddata(points, values, tuple(grid), method='cubic') does in 2D "
    "and ParaView's Resample To Image in 3D, and pass the result"
)


def needs_extra(label: str, package: str, extra: str = "formats") -> InputError:
    return InputError(
        f"reading {label} needs {package}; install it with pip install 'fastwsindy[{extra}]'"
    )


def mesh_refusal(label: str) -> InputError:
    return InputError(f"{label} holds an unstructured or curved mesh: {UNSTRUCTURED}")


def raw_refusal(label: str, formats: str) -> InputError:
    return InputError(
        f"{label} is in an unknown format or corrupt; the formats are {formats}. Raw binary does "
        "not say its type or shape, so map it in Python, which loads nothing: "
        "fastwsindy.identify(numpy.memmap(PATH, '<f8', 'r').reshape(-1, NX, NY), dx=DX, dt=DT)"
    )


_UNPACK = "is compressed or an archive; unpack it, and pass what it holds"
_SPREADSHEET = "is a spreadsheet; save the sheet as CSV"
_PICTURES = (
    "is a picture or a video; save the frames as TIFF, or pass them one by one in Python: "
    "fastwsindy.identify(FRAMES, dx=DX, dt=DT), where FRAMES yields 2D arrays"
)
# {pattern of a file's first bytes: what it is, and what to do}
_OTHERS = {
    rb"CDF\x05": "is NetCDF's CDF-5 variant; convert it with nccopy -k nc4",
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|.{257}ustar": _UNPACK,
    rb"#!TDV|#!SZPLT": "is Tecplot's binary format; write it as text, with point packing",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": _SPREADSHEET,
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a|RIFF....AVI |\0...ftyp": _PICTURES,
}


def refuse_others(path: str, head: bytes) -> None:
    """Raise if the first bytes are those of a common format that is not read."""
    for signature, advice in _OTHERS.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{path} {advice}")


def zip_refusal(path: str, names: list[str]) -> InputError:
    """For a zip file whose members, with these `names`, are no arrays."""
    is_sheet = {"xl/workbook.xml", "content.xml"} & set(names)
    return InputError(f"{path} {_SPREADSHEET if is_sheet else _UNPACK}")
