"""The serialiser, on types of its own."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest

from fastwsindy.runtime.arrays import Array
from fastwsindy.runtime.serialise import ByName, Given, Saved, are_equal, dump, load, restore


class Circle(NamedTuple):
    radius: float


class Box(NamedTuple):
    sides: tuple[int, ...]
    corner: tuple[float, str] | None = None


@dataclass(frozen=True)
class Drawing:
    paper: Given[str]
    shapes: list[Circle | Box]
    by_pair: dict[tuple[str, int], frozenset[int]]
    tools: ByName[Mapping[str, Callable]]
    title: str = field(default="", metadata={"key": "name"})


def test_a_value_comes_back_from_json_with_its_types():
    shapes = [Circle(np.float32(2)), Box((1, 2), (np.inf, "a")), Box(())]
    drawing = Drawing("A4", shapes, {("a", 1): frozenset({3, 2})}, {"pen": len}, "one")
    stored = json.loads(json.dumps(dump(drawing)))
    assert stored.keys() == {"shapes", "by_pair", "tools", "name"} and stored["tools"] == ["pen"]
    loaded = load(Drawing, stored, paper="A4", functions={"pen": len, "brush": max})
    assert loaded == drawing and list(map(type, loaded.shapes)) == [Circle, Box, Box]
    del stored["name"]
    assert load(Drawing, stored, paper="A5", functions={}).tools == {"pen": None}


class Counter:
    _sums: Saved[Array]
    step: Saved[int]

    def __init__(self, size, step):
        self._sums, self.step, self.scratch = np.zeros(size), step, "new"


class Machine:
    counter: Saved[Counter]
    spare: Saved[Counter | None]

    def __init__(self, size):
        self.size, self.counter, self.spare, self.doubled = size, Counter(size, 1), None, 0

    @property
    def half(self) -> Saved[float]:
        return self.doubled / 2

    @half.setter
    def half(self, value):
        self.doubled = 2 * value


def test_working_state_is_put_back_in_place():
    used = Machine(3)
    used.counter._sums[:], used.counter.scratch = [1, 2, np.nan], "used"
    used.spare, used.doubled = Counter(3, 7), 5
    new = Machine(3)
    bound = new.counter._sums
    restore(new, dump(used))
    assert new.counter._sums is bound and bound[:2].tolist() == [1, 2]
    assert (new.counter.scratch, new.spare.step, new.spare._sums.size, new.doubled) == (
        "new",
        7,
        3,
        5,
    )
    assert are_equal(dump(new), dump(used)) and not are_equal(dump(new), dump(Machine(3)))


def test_what_has_no_annotations_is_refused():
    with pytest.raises(TypeError, match="what to store of a range"):
        dump([range(3)])
