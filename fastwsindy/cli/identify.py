"""`fastwsindy identify` turns flags into keywords, runs `identify` and prints the result."""

import argparse
import json
import math
from typing import Any

from .. import InputError, Library, Result, identify
from ..runtime.group import DIFFERENT_RUNS, Group

_NOT_KEYWORDS = ("command", "data", "json", "quiet", "no_mpi")  # for the command line alone
_LIBRARY_FLAGS = {  # each with its keyword of `Library`
    "term": "add",
    "max_degree": "max_degree",
    "max_derivative": "max_derivative",
    "mixed": "mixed",
    "trig": "trig",
    "drop": "drop",
    "force": "force",
    "products": "products",
    "known": "known",
    "unknown": "unknown",
}


def _coefficients(flag: str, pairs: list[str]) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (pair.split("=") for pair in pairs)}
    except ValueError:
        raise InputError(f"--{flag} takes TERM=VALUE, as in --{flag} u_xx=-1") from None


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, with those of the form TERM=VALUE read into dicts."""
    given = {k: v for k, v in vars(arguments).items() if v is not None and v is not False}
    return given | {
        name: _coefficients(name, given[name]) for name in {"initial", "known"} & set(given)
    }


def library_changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given for the library, as keywords of `Library`."""
    given = _given(arguments)
    return {key: given[name] for name, key in _LIBRARY_FLAGS.items() if name in given}


def _listed(texts: list[str]) -> list[str]:
    return [part for text in texts for part in text.split(",")]


def reading_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags as keywords, for a command that reads data for a run that has ended."""
    given = _as_keywords(_given(arguments))
    return {name: value for name, value in given.items() if name not in ("run", "out", "simulate")}


def _as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    given |= {name: _listed(given[name]) for name in {"lhs", "variables"} & set(given)}
    for name in ("mend", "advice"):
        if given.pop(f"no_{name}", False):
            given[name] = False
    if "select" in given:
        given["select"] = dict(given["select"])
    return {name: value for name, value in given.items() if name not in _NOT_KEYWORDS}


def keywords_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags as keywords of `identify` and `inspect`."""
    given = {name: value for name, value in _given(arguments).items() if name not in _LIBRARY_FLAGS}
    terms: list[str] | None = [] if given.pop("only_terms", False) else None
    given["library"] = Library(terms, **library_changes(arguments))
    if vectors := [text.partition("=") for text in given.pop("vector", ())]:
        given["vectors"] = {name: fields.split(",") for name, _, fields in vectors}
    if given.pop("no_vectors", False):
        if vectors:
            raise InputError("--vector and --no-vectors contradict each other; use one")
        given["vectors"] = False
    return _as_keywords(given)


def finite(value: Any) -> Any:
    """The value, or nested dicts of them, with None for infinity and NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_json(result: Result) -> str:
    names = ("equations", "stderr", "time", "residual", "warnings", "dropped", "settings", "source")
    record = {name: getattr(result, name) for name in names}
    more = ("varying", "minor", "vector_equations", "hidden", "constraints")
    record |= {name: getattr(result, name) for name in more}
    record["findings"] = [finding.summary() for finding in result.findings]
    record["events"] = [event._asdict() for event in result.events]
    return json.dumps(finite(record), allow_nan=False)


def print_result(result: Result) -> None:
    print(result)
    for lhs, coefficients in result.equations.items():
        if coefficients:
            width = max(map(len, (lhs, *coefficients)))
            print(f"\n  {lhs:<{width}}  coefficient  std. error")
            for term, value in coefficients.items():
                print(f"  {term:<{width}}  {value:>11.6g}  {result.stderr[lhs][term]:>10.2g}")
    if result.varying:
        print(f"\nThese are the coefficients at t = {result.time:.6g}. Not all were constant:")
    for lhs, ranges in result.varying.items():
        for term, (low, high) in ranges.items():
            print(f"  {term} in {lhs} varies from {low:.4g} to {high:.4g}")
    if lines := [finding.text for finding in result.findings if not finding.is_doubt]:
        print("", *lines, sep="\n")
    if result.dropped:
        print(f"\n{result.dropped} of {result.settings['rows']} query points touch missing data")
    if result.events:
        print("", *result.events, sep="\n")


def show(result: Result, as_json: bool) -> None:
    if as_json:
        print(_as_json(result))
    else:
        print_result(result)


def run(arguments: argparse.Namespace) -> None:
    with Group(arguments.comm).together(DIFFERENT_RUNS):
        keywords = keywords_of(arguments)
    result = identify(arguments.data, progress=not arguments.quiet, **keywords)
    if not (arguments.comm and arguments.comm.Get_rank()):
        show(result, arguments.json)
