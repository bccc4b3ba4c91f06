"""The one guard on every path that a user gives us to write: no output replaces an input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..runtime.files import replacing

# No format that is a folder has files with these endings, so one inside a store is not part of it.
_DOCUMENTS = (".csv", ".html", ".png", ".pdf", ".svg")


def _is_data(path: Path) -> bool:
    """Whether a file is in a binary format of arrays. That tells an input which we were never shown
    the name of, such as one that the caller loaded. A TIFF may be an earlier plot."""
    from ..sources.formats.detection import binary_format
    from ..sources.joining.strays import is_checkpoint

    return binary_format(path) not in (None, "TIFF") and not is_checkpoint(path)


def _would_harm(path: Path, source: Path) -> bool:
    """Whether replacing the file `path` would change the file or the store `source`."""
    if source.is_dir():
        return path.suffix.lower() not in _DOCUMENTS and source.resolve() in path.resolve().parents
    return source.exists() and path.samefile(source)


def check_output(path: Path, inputs: Iterable[Path], is_folder: bool = False) -> None:
    """Refuse a file that would replace data, or a folder that would hold them or lie among them."""
    if is_folder:
        place = path.resolve()
        for source in inputs:
            if place.is_relative_to(source.resolve()) or source.resolve().is_relative_to(place):
                raise InputError(
                    f"{path} would write into the data at {source}; choose another out (--out)"
                )
    elif path.is_file():
        if any(_would_harm(path, source) for source in inputs):
            raise InputError(
                f"writing {path} would replace data that this result was read from; choose "
                "another name"
            )
        if _is_data(path):
            raise InputError(
                f"writing {path} would replace the data that it holds; choose another name, or "
                "remove it first"
            )


@contextmanager
def writing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yields a draft's path; the draft becomes `path` if the block succeeds."""
    check_output(path, inputs)
    with replacing(path) as draft:
        yield draft
