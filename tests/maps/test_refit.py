"""A run with maps is refitted from its sketch."""

from functools import cache

import numpy as np
import pytest

import fastwsindy as fw

from .media import LENS, STEPS, assert_map, carried, named, noisy

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


@cache
def searched():
    return fw.identify(noisy(carried()), maps=True, periodic=True, **STEPS)


def test_the_same_library_gives_the_same_map():
    run = searched()
    again = run.refit(fw.Library())
    assert again.equations["u_t"] == pytest.approx(run.equations["u_t"], rel=1e-6)
    assert np.allclose(again.maps["k1"], run.maps["k1"], equal_nan=True)


def test_an_unknown_can_be_named_and_a_coefficient_given():
    library = fw.Library(["k*u_x"], known={"u_xx": 0.01}, unknown=["k"])
    refitted = searched().refit(library)
    assert refitted.equations["u_t"].keys() == {"k*u_x", "u_xx"}
    assert refitted.equations["u_t"]["u_xx"] == 0.01
    assert_map(refitted, "k*u_x", -LENS)


def test_without_its_unknown_the_run_is_told_that_a_term_varies():
    run = fw.identify(noisy(carried()), library=named("k*u_x"), **STEPS)
    plain = run.refit(["u_x", "u_xx"])
    assert not plain.maps and plain.findings[0].kind == "varies_in_space"
    assert_map(plain.refit(named("k*u_x")), "k*u_x", -LENS)


def test_what_the_run_did_not_keep_is_refused():
    with pytest.raises(fw.InputError, match=r"lacks the term sin\(u\).*; run identify"):
        searched().refit(named("k*sin(u)"))
    with pytest.raises(fw.InputError, match=r"kept no sketch .* \(--maps\)"):
        fw.identify(noisy(carried()), advice=False, **STEPS).refit(named("k*u_x"))
