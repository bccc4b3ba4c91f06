"""What the benchmark commands share: Markdown tables, and choosing which to print."""

import argparse
from collections.abc import Callable, Iterable


def table(heading: list[str], rows: Iterable[Iterable]) -> None:
    print(f"\n| {' | '.join(heading)} |\n|{' --- |' * len(heading)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def small(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")


def percent(ratio: float) -> str:
    return f"{100 * ratio:g}%"


def seeds_and_names(
    description: str, count: int, counted: str, flag: str, names: Iterable[str]
) -> tuple[range, list[str]]:
    """From a scoreboard's command line: its seeds, and which of the `names` the `flag` picks."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=count, help=counted)
    parser.add_argument(f"--{flag}", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    return range(arguments.first, arguments.first + arguments.count), list(getattr(arguments, flag))


def choose(parser: argparse.ArgumentParser, tables: dict[str, Callable]) -> None:
    """Print the tables named on the command line; all if none is."""
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no such table: {', '.join(unknown)}")
    for name in arguments.tables or tables:
        print(f"\n## {name}")
        tables[name](arguments)
