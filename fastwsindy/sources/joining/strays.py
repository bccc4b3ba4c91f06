"""Leaves out what lies in a solver's folder beside its record: logs, spectra, checkpoints, and our
own outputs."""

import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...findings import Cause, Finding
from ..catalog import Catalog
from ..layout.request import Request
from ..names import NUMBER, letter_of


def _word(choices: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{choices})(?![a-z])")


_BY_PRODUCT = _word(
    r"spect(?:r(?:a|um)d?)?|logs?$|stats|statistics|diagnostics|timings?|profiling|notes|readme"
    r"|check_?points?|chk|ckpt|chkpt|gauges?|probes?"
)
# These may belong to the record, as its coordinates or as its continuation.
_AUXILIARY = _word(r"mesh|grid|restart|param(?:eter)?s")
_FEWEST = 3  # files in a series, for it to be the record beside which others are strays

Families = dict[str, list[Path]]


class Selection(NamedTuple):
    kept: Families
    remarks: tuple[str, ...]
    doubts: tuple[Finding, ...]


def is_checkpoint(path: Path) -> bool:
    """Whether it is one of ours. In every format, the header's first key says so."""
    with (
        suppress(OSError, KeyError, zipfile.BadZipFile),
        zipfile.ZipFile(path) as archive,
        archive.open("header.npy") as header,
    ):
        return b'"fastwsindy_checkpoint"' in header.read(512)
    return False


def is_our_output(path: Path) -> bool:
    """Whether it is a run's store or a checkpoint."""
    with suppress(OSError):
        if path.is_dir():
            is_begun = (path / "fastwsindy.lock").exists()
            return is_begun or b'"fastwsindy_format"' in (path / ".zattrs").read_bytes()
    return path.suffix == ".npz" and is_checkpoint(path)


def is_secondary(stem: str) -> bool:
    """Whether a file's name says that it does not hold the record's snapshots."""
    is_auxiliary = _AUXILIARY.search(stem.lower()) and not NUMBER.search(stem)
    return bool(is_auxiliary or _BY_PRODUCT.search(stem.lower()))


def _main_family(families: Families) -> str:
    def merit(stem: str) -> tuple[bool, int, int]:
        paths = families[stem]
        return not is_secondary(paths[0].stem), len(paths), paths[0].stat().st_size

    return max(families, key=merit)


def outnumbers(main: list[Path], other: list[Path]) -> bool:
    return len(main) >= _FEWEST and len(main) > 2 * len(other)


def _conflict(main: Catalog, other: Catalog, is_timed: bool) -> str:
    """Why files with arrays of the record's names cannot be among its snapshots, if they cannot.
    `main` is the record's first file."""
    if main.is_bare:
        return ""
    for name in main.variables.keys() & other.variables.keys():
        ours, theirs = main.variables[name], other.variables[name]
        if ours.rank and not letter_of(name) and ours.dims != (name,):
            if ours.shape[1:] != theirs.shape[1:] or (
                ours.rank == 1 and ours.shape != theirs.shape
            ):
                return f"their {name} has the shape {theirs.shape}, and the others' {ours.shape}"
            if not is_timed:
                return "nothing says where in the record they belong"
    return ""


def _has_times(catalog: Catalog) -> bool:
    noted = (key for variable in catalog.variables.values() for key in variable.attrs)
    return any(letter_of(str(key)) == "t" for key in (*catalog.variables, *catalog.attrs, *noted))


def _reason_against(
    main: Catalog, paths: list[Path], open_family: Callable[[list[Path]], Catalog]
) -> str:
    try:
        open_family(paths).resources.close()
        other = open_family(paths[:1])
        with other.resources:
            return _conflict(main, other, _has_times(main) and _has_times(other))
    except InputError as error:
        return f"they are no record that can be read ({error})"


def _is_asked_for(
    stem: str,
    path: Path,
    request: Request,
    main: Catalog,
    open_family: Callable[[list[Path]], Catalog],
) -> bool:
    """Whether the user names an array that this file has, and the record's first file has not."""
    with suppress(InputError):
        other = open_family([path])
        with other.resources:
            names = {stem} if other.is_bare else other.variables.keys() - main.variables.keys()
            return any(map(request.mentions, names))
    return False


def without_strays(
    families: Families, request: Request, open_family: Callable[[list[Path]], Catalog]
) -> Selection:
    """The families that make up the record. By-products are left out by their names. Any other few
    files are left out only if they can neither be a part of the record nor add arrays to it, and
    the user is then warned."""
    lead = _main_family(families)
    if is_secondary(families[lead][0].stem):
        return Selection(families, (), ())
    doubtful = [
        stem
        for stem, paths in families.items()
        if stem != lead and (is_secondary(stem) or outnumbers(families[lead], paths))
    ]
    if not doubtful:
        return Selection(families, (), ())
    kept = dict(families)
    by_products = []
    doubts = []
    main = open_family(families[lead][:1])
    with main.resources:
        for stem in doubtful:
            paths = families[stem]
            if _BY_PRODUCT.search(stem.lower()):
                if not _is_asked_for(stem, paths[0], request, main, open_family):
                    name = kept.pop(stem)[0].name
                    by_products.append(f"{name} and the like" if len(paths) > 1 else name)
            elif reason := _reason_against(main, paths, open_family):
                doubts.append(
                    Cause.OTHER_FILES.finding(None, str(kept.pop(stem)[0]), reason=reason)
                )
    remark = f"{', '.join(by_products)} left out as no part of the record"
    return Selection(kept, (remark,) if by_products else (), tuple(doubts))
