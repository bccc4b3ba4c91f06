"""`fastwsindy inspect` prints what `identify` would read, assume and need."""

import argparse
import json

from ..errors import printable
from ..inspection import inspect
from .identify import keywords_of


def _size(count: int) -> str:
    """A number of bytes, to three digits."""
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = min((len(str(count)) - 1) // 3, len(units) - 1)
    return f"{count / 1000**power:.3g} {units[power]}"


def run(arguments: argparse.Namespace) -> None:
    summary = inspect(arguments.data, **keywords_of(arguments))
    if arguments.json:
        print(json.dumps(summary))
        return
    memory = summary["memory_bytes"]
    runs = summary["runs"]
    missing = summary["missing"]
    parts = ", ".join(f"{_size(size)} {use}" for use, size in memory.items())
    rows = {
        "source": [f"{summary['source']}: {_size(summary['data_bytes'])} of values"],
        "fields": [summary["arrays"]],
        "runs": [f"{runs}; the rest is about the first"] if runs > 1 else [],
        "axes": summary["axes"],
        "looks for": [f"{', '.join(summary['lhs'])} among {summary['terms']} terms"],
        "done": summary["remarks"],
        "assumed": summary["assumed"] or ["nothing"],
        "missing": [f"identify needs {' and '.join(missing)}"] if missing else [],
        "warnings": summary["warnings"],
        "memory": [f"up to about {_size(sum(memory.values()))}: {parts}"],
    }
    for title, lines in rows.items():
        for number, line in enumerate(lines):
            print(f"{'' if number else title:<10} {printable(line)}")
