"""Imports go one way, as docs/architecture.md says."""

import ast

import fastwsindy as fw

from .support import ROOT

LAYERS = [
    {"errors"},
    {"runtime"},
    {"terms", "solvers", "sources", "examples"},
    {"weakform", "runs", "settings", "intake", "blocks", "gaps"},
    {"methods"},
    {"session"},
    {"schema", "migration"},
    {"saving", "regret"},
    {"driver"},
    {"online", "identification", "metrics"},
    {"cli"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def test_imports_go_down():
    for path in (ROOT / "fastwsindy").rglob("[a-z]*.py"):
        place = path.relative_to(ROOT / "fastwsindy").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(place) and node.module:
                target = node.module.partition(".")[0]
                assert HEIGHT[target] < HEIGHT[place[0]], f"{path} imports {target}"
                assert place[0] != "cli" or target in ("examples", "runtime")


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text()
    classes = (fw.OnlineWSINDy, fw.Result, fw.Estimate)
    members = [name for kind in classes for name in vars(kind) if name[0] != "_"]
    for name in (*fw.__all__, *fw.metrics.__all__, *members):
        assert f"`{name}" in reference or f".{name}(" in reference, name
