"""The datasets that a virtual HDF5 dataset is put together from.

HDF5 reads a source that it cannot find as the fill value, and says nothing. So the sources are
looked for here too, where HDF5 looks: see `H5Pset_virtual` in its reference manual.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from ...errors import InputError


def places_of(name: str, home: Path, prefixes: str) -> Iterator[Path]:
    """Where HDF5 seeks the file of a source or of an external link, in order. `home` is the file
    that names it, and the environment's variable `prefixes` may list folders to look in."""
    path = Path(name)
    if path.is_absolute():
        yield path
        path = Path(path.name)
    for prefix in filter(None, os.environ.get(prefixes, "").split(os.pathsep)):
        yield Path(prefix.replace("${ORIGIN}", str(home.parent)), path)
    yield from (home.parent / path, path, home.resolve().parent / path)


def sources_of(
    dataset: Any, home: Path, opened: Callable[[Path], AbstractContextManager[Any]]
) -> Iterator[Any]:
    """Each source, while its file is open. A pattern such as `part_%b.h5` stands for as many as
    there are, so none of those can be missing."""
    properties = dataset.id.get_create_plist()
    numbers = range(properties.get_virtual_count())
    named = (
        (properties.get_virtual_filename(i), properties.get_virtual_dsetname(i)) for i in numbers
    )
    for file_name, name in (pair for pair in dict.fromkeys(named) if "%b" not in "".join(pair)):
        file_name, name = file_name.replace("%%", "%"), name.replace("%%", "%")
        path = next(filter(Path.is_file, places_of(file_name, home, "HDF5_VDS_PREFIX")), None)
        if not path and file_name != ".":
            raise InputError(
                f"{dataset.name} in {home} takes a part of its values from {file_name}, which does "
                "not exist; put that file beside it"
            )
        with opened(path) if path else nullcontext(dataset.file) as file:
            if name not in file:
                raise InputError(
                    f"{dataset.name} in {home} takes a part of its values from {name} in "
                    f"{path or home}, which does not exist; write that file again"
                )
            yield file[name]
