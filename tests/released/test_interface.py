"""A program written against a release keeps working: the interface only grows."""

import json

import pytest

from ..support import ROOT
from .surface import surface

RELEASES = sorted((ROOT / "tests/data").glob("release_*.json"))


def breaks(released, present, place=""):
    """What the release had that is gone or different, and new arguments that must be given."""
    if not (isinstance(released, dict) and isinstance(present, dict)):
        return [] if released == present else [f"{place} was {released} and is now {present}"]
    found = [
        f"{place}/{key} is new and required"
        for key, value in present.items()
        if key not in released and isinstance(value, str) and value.endswith("required")
    ]
    for key, value in released.items():
        found += breaks(value, present.get(key), f"{place}/{key}")
    return found


@pytest.mark.parametrize("path", RELEASES, ids=lambda p: p.stem)
def test_names_arguments_flags_and_json_keys_are_kept(path):
    assert breaks(json.loads(path.read_text()), surface()) == []


def test_the_comparison_sees_each_kind_of_break():
    released = {"f": {"a": "#0 required", "b": "None"}}
    assert not breaks(released, {"f": {"a": "#0 required", "b": "None", "c": "1"}, "g": {}})
    for changed in {"a": "#1 required"}, {"b": "0"}, {"b": None}, {"c": "required"}:
        assert len(breaks(released, {"f": released["f"] | changed})) == 1
