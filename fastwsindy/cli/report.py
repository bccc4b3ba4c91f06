"""`fastwsindy report` writes a stored run as a page, a plot or a table."""

import argparse

from .. import InputError, Result
from ..runtime.files import output_path
from .identify import reading_keywords


def run(arguments: argparse.Namespace) -> None:
    result = Result.open(arguments.run)
    out = output_path(arguments.out or output_path(arguments.run).resolve().with_suffix(".html"))
    if out.suffix == ".html":
        result.report(out, arguments.simulate, **reading_keywords(arguments))
    elif arguments.simulate:
        raise InputError(f"a simulation is shown only in a page; end the name of {out} in .html")
    elif out.suffix == ".png":
        result.plot(out)
    elif out.suffix == ".csv":
        result.to_csv(out)
    else:
        raise InputError(f"cannot tell what to write to {out}; end its name in .html, .png or .csv")
    print(out)
