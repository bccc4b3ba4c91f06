"""Imports go one way, as docs/architecture.md says."""

import ast
import graphlib
import re

import fastwsindy as fw
from fastwsindy import constants

from .support import ROOT

LAYERS = [
    {"errors", "constants", "findings"},
    {"runtime"},
    {"terms", "sources", "examples"},
    {"settings", "results"},
    {"weakform"},
    {"noise"},
    {"mending"},
    {"methods", "solving"},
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
        if target != ("methods",):  # their list, which imports nothing
            assert HEIGHT[target[0]] < HEIGHT[place[0]], f"{place} imports {target}"
            assert place[0] != "cli" or target[0] in (
                "errors",
                "examples",
                "runtime",
                "results",
                "inspection",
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


def test_only_the_table_of_methods_knows_of_the_adaptive_one():
    for place, targets in modules().items():
        inside = [own[:2] == ("methods", "adaptive") for own in (place, *targets)]
        assert inside[0] or not any(inside), place


# The numbers in formulas, and those that size something, by file. Whole ones up to 4 are free.
NOT_CHOSEN = {
    "level_kernels": {5, 6, 7, 70.0},
    "differences": {0.67449, 6},
    "law": {8},
    "measuring": {0.37, 6, 8},
    "model": {6, 10},
    "probe": {0.618034},
    "score_covariance": {18, 1e-30},
    "frame_kernels": {6, 7, 100},
    "frames": {100},
    "point_kernels": {1.5, 8},
    "points": {19},
    "halos": {23},
    "journal": {20, 1.1},
    "timeline": {6},
    "tuning_rules": {6, 11, 16},
    "warmup": {8},
    "judge": {1000},
    "row_sample": {0x9E3779B97F4A7C15},
    "changepoint": {1000},
    "features": {5},
    "scale_kernels": {5, 6, 15, 20, 64},
    "specification": {8},
    "sketch": {14},
    "mapping": {80},
    "subset_kernels": {100},
    "linear_kernels": {200, 1e-15, 1e-280},
}
SIZES_ONLY = {"stack_kernels", "picture_sampler", "budget", "gram_kernels", "integrator", "window"}


def test_every_chosen_number_is_among_the_constants():
    folders = (
        ROOT / "fastwsindy" / name
        for name in ("methods", "noise", "mending", "streaming", "weakform")
    )
    for path in (path for folder in folders for path in folder.rglob("*.py")):
        nodes = (
            node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)
        )
        numbers = {node.value for node in nodes if type(node.value) in (int, float)}
        stray = numbers - {0, 0.5, 1, 2, 3, 4} - NOT_CHOSEN.get(path.stem, set())
        assert not stray or path.stem in SIZES_ONLY or "engines" in path.parts, (path.name, stray)


def test_every_constant_is_used():
    texts = [
        path.read_text() for path in (ROOT / "fastwsindy").rglob("*.py") if path.stem != "constants"
    ]
    words = set(re.findall(r"\w+", " ".join(texts)))
    assert [name for name in vars(constants) if name.isupper() and name not in words] == []
