"""`fastwsindy check` scores a run's equations on other data."""

import argparse
import json

from .. import Result
from ..runtime.group import DIFFERENT_RUNS, Group
from .identify import finite, reading_keywords


def run(arguments: argparse.Namespace) -> None:
    with Group(arguments.comm).together(DIFFERENT_RUNS):
        result = Result.open(arguments.run)
    score = result.score(
        arguments.data, progress=not arguments.quiet, **reading_keywords(arguments)
    )
    if arguments.comm and arguments.comm.Get_rank():
        return
    if arguments.json:
        record = {"score": score, "worst": score.worst, "warnings": score.warnings}
        print(json.dumps(finite(record), allow_nan=False))
    else:
        print(result, "", *score.lines(), sep="\n")
