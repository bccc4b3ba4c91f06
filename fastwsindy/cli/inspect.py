"""`fastwsindy inspect`."""

import argparse
import json

from ..errors import printable
from ..inspection import inspect
from .identify import keywords_of


def _size(count: int) -> str:
    power = min((len(str(count)) - 1) // 3, 4)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def run(arguments: argparse.Namespace) -> None:
    found = inspect(arguments.data, **keywords_of(arguments))
    if arguments.json:
        print(json.dumps(found))
        return
    memory, runs = found["memory_bytes"], found["runs"]
    parts = ", ".join(f"{_size(size)} {use}" for use, size in memory.items())
    rows = {
        "source": [f"{found['source']}: {_size(found['data_bytes'])} of values"],
        "fields": [found["arrays"]],
        "runs": [f"{runs}; the rest is about the first"] * (runs > 1),
        "axes": found["axes"],
        "looks for": [f"{', '.join(found['lhs'])} among {found['terms']} terms"],
        "done": found["remarks"],
        "assumed": found["assumed"] or ["nothing"],
        "missing": [f"identify needs {' and '.join(found['missing'])}"] * bool(found["missing"]),
        "warnings": found["warnings"],
        "memory": [f"up to about {_size(sum(memory.values()))}: {parts}"],
    }
    for title, lines in rows.items():
        for number, line in enumerate(lines):
            print(f"{'' if number else title:<10} {printable(line)}")
