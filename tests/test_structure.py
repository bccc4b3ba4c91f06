"""Imports go one way, as docs/architecture.md says."""

import ast
import graphlib
from pkgutil import resolve_name

import fastwsindy as fw
from fastwsindy.methods import METHODS

from .support import ROOT

LAYERS = [
    {"errors", "findings", "methods"},
    {"runtime"},
    {"terms", "sources", "examples"},
    {"settings", "results"},
    {"weakform"},
    {"noise"},
    {"mending"},
    {"regression", "solving"},
    {"plan"},
    {"accumulate"},
    {"calibrate"},
    {"select"},
    {"diagnose"},
    {"maps"},
    {"streaming"},
    {"storage"},
    {"driver"},
    {"result"},
    {"online", "dataset", "identification", "system", "inspection", "metrics"},
    {"cli"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imports(folder):
    """For each module under a folder, the modules beside it that it imports from, as tuples."""
    for path in folder.rglob("[a-z]*.py"):
        place = path.relative_to(folder).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(place) and node.module:
                yield place, tuple(node.module.split("."))


def test_imports_go_down():
    for place, target in imports(ROOT / "fastwsindy"):
        assert HEIGHT[target[0]] < HEIGHT[place[0]], f"{place} imports {target}"
        assert place[0] != "cli" or target[0] in (
            "errors",
            "examples",
            "runtime",
            "results",
            "inspection",
            "methods",
        )


def test_formats_know_nothing_of_axes_nor_axes_of_reading():
    height = {"tables": 1, "formats": 2, "dialects": 2, "layout": 3, "joining": 4, "reading": 5}
    for place, target in imports(ROOT / "fastwsindy/sources"):
        assert target[0] not in height or height[target[0]] < height.get(place[0], 0), place


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text()
    classes = (fw.OnlineWSINDy, fw.Result, fw.Estimate)
    members = [name for kind in classes for name in vars(kind) if name[0] != "_"]
    for name in (*fw.__all__, *fw.metrics.__all__, *members):
        assert f"`{name}" in reference or f".{name}(" in reference, name


def modules():
    """{module: those of ours that it imports, wherever in it that is}."""
    folder, found = ROOT / "fastwsindy", {}
    for path in folder.rglob("[a-z]*.py"):
        place = path.relative_to(folder).with_suffix("").parts
        found[place] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*place[: -node.level], *filter(None, (node.module or "").split(".")))
                found[place] |= {base, *((*base, name.name) for name in node.names)}
    return {place: targets & found.keys() for place, targets in found.items()}


def test_no_imports_go_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(modules()).static_order())) > 100


def test_the_tracker_and_the_selectors_are_known_only_by_the_table_of_methods():
    parts = [part for method in METHODS.values() for part in (method.selector, method.accumulator)]
    named = {tuple(part.partition(":")[0].split(".")) for part in parts}
    assert all(callable(resolve_name(part)) for part in parts)
    for place, targets in modules().items():
        assert not targets & (named - {("select", "proximal"), ("streaming", "paper")}), place
