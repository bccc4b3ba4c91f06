"""What is added to plain MSTLS, on small matrices."""

from dataclasses import replace

import numpy as np

from fastwsindy.regression.candidates import Candidates
from fastwsindy.regression.normal_equations import NormalEquations
from fastwsindy.select import mstls as mstls_module
from fastwsindy.select.batch import PAPER_TERMS, _shortest_form
from fastwsindy.select.mstls import mstls

X, Y, Z, NOISE = np.random.default_rng(0).standard_normal((4, 500))


def normal_equations(*columns):
    """The last column is b."""
    gram = np.array(columns) @ np.transpose(columns)
    return NormalEquations(gram, 0 * gram, 500.0, np.eye(len(columns))[-1])


def chosen(normal, library_size=PAPER_TERMS):
    allowed = np.ones(len(normal.gram) - 1, bool)
    return mstls(normal, allowed, ~allowed, library_size)[0]


def test_large_false_terms_that_cancel_are_dropped(monkeypatch):
    """They fit a little noise, and no threshold parts them from the second true term."""
    normal = normal_equations(X, Y, Z, Z + 0.02 * NOISE, X + 0.2 * Y + 0.02 * NOISE)
    assert chosen(normal).tolist() == [True, True, False, False]
    monkeypatch.setattr(mstls_module, "pruned", lambda support, *_, **__: support)
    assert chosen(normal).all()


def test_a_short_library_is_weighed_as_the_papers():
    normal = normal_equations(X, Y, X + 0.3 * Y)
    assert chosen(normal).tolist() == [True, True]
    assert chosen(normal, library_size=2).tolist() == [True, False]


def test_the_shortest_form_replaces_a_complex_term_by_a_simple_one_that_says_the_same():
    """The third term is the sum of the others, as by the product rule."""
    normal = normal_equations(X, Y, X + Y, X - Y + 0.01 * NOISE)
    atoms = np.array([[1.0, 0, 1], [0, 1, 1]])
    offered = replace(Candidates.plain(3), atoms=atoms, complexity=np.array([2.0, 0, 0]))
    support = chosen(normal)
    assert support.tolist() == [True, True, False]
    assert _shortest_form(normal, offered, support).tolist() == [False, True, True]
