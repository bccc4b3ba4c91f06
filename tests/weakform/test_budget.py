"""The evidence counts towards `max_memory` and `inspect`. `benchmarks.memory` measures the peak."""

import re

import pytest

import fastwsindy as fw
from fastwsindy.inspection import inspect

from ..records import RING, modes, noisy

OPTIONS = {"dx": RING[1], "dt": 0.02, "lhs": "a_t", "library": fw.Library(max_degree=4)}


def fields(count):
    return {name: noisy(modes(count, 1 + i / 3), 0.02, i) for i, name in enumerate("abc")}


def test_a_budget_without_room_for_the_evidence_is_refused_before_any_estimate():
    estimates = []
    with pytest.raises(fw.InputError, match="evidence on 171 terms") as refusal:
        fw.identify(fields(300), max_memory="100MB", callback=estimates.append, **OPTIONS)
    assert not estimates
    (enough,) = re.findall(r"to (\d+MB)", str(refusal.value))
    assert fw.identify(fields(300), max_memory=enough, **OPTIONS).equations["a_t"].keys() == {"a_x"}
    model = fw.OnlineWSINDy(max_memory="100MB", **OPTIONS)
    with pytest.raises(fw.InputError, match="evidence on 171 terms"):
        for snapshot in zip(*fields(48).values(), strict=True):
            model.update(dict(zip("abc", snapshot, strict=True)))


def test_inspect_counts_more_than_a_checkpoint_holds_and_that_holds_only_what_is_used(tmp_path):
    for count in 50, 400:
        fw.identify(fields(count), out=tmp_path / str(count), **OPTIONS)
    short, long = ((tmp_path / name / "checkpoint.npz").stat().st_size for name in ("50", "400"))
    assert 3 * short < long < inspect(fields(400), **OPTIONS)["memory_bytes"]["evidence"]
