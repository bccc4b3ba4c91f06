"""`fastwsindy report`."""

import argparse
from pathlib import Path

from .. import InputError, Result


def run(arguments: argparse.Namespace) -> None:
    result = Result.open(arguments.run)
    out = Path(arguments.out or Path(arguments.run).resolve().with_suffix(".html"))
    if out.suffix == ".html":
        result.report(out)
    elif out.suffix == ".png":
        result.plot(out)
    elif out.suffix == ".csv":
        result.to_csv(out)
    else:
        raise InputError(f"cannot tell what to write to {out}; end its name in .html, .png or .csv")
    print(out)
