"""Which steps of an ADIOS2 file hold a variable, in what shape, and how much of it."""

import adios2
import numpy as np
import pytest

import fastwsindy as fw

from .waves import TIMES, X, assert_is_wave, opened, wave

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture(params=["BP4", "BP5"])
def write(request):
    """Each step is {name: a number, an array, or a list of (block, shape, start)}."""

    def write(step_at):
        io = adios2.Adios().declare_io("writer")
        io.set_engine(request.param)
        with adios2.Stream(io, "run.bp", "w") as stream:
            for n, t in enumerate(TIMES.tolist()):
                stream.begin_step()
                for name, value in step_at(n, t).items():
                    if isinstance(value, np.ndarray):
                        value = [(value, value.shape, [0] * value.ndim)]
                    if isinstance(value, float):
                        stream.write(name, value)
                    for block, shape, start in value if isinstance(value, list) else ():
                        count = [] if shape == [adios2.LocalValueDim] else block.shape
                        stream.write(name, block.copy(), shape, start, count)
                stream.end_step()
        return "run.bp"

    return write


def only(condition, **arrays):
    return arrays if condition else {}


def test_a_field_that_the_first_step_lacks_has_its_own_times(write):
    data, said = opened(write(lambda n, t: {"time": t} | only(not n, x=X) | only(n, c=wave(t))))
    assert_is_wave(data.c, TIMES[1:])
    assert not said


def test_fields_are_paired_only_at_steps_that_hold_both(write):
    path = write(lambda n, t: {"time": t, "x": X, "a": wave(t)} | only(n % 2, b=2 * wave(t)))
    data, said = opened(path)
    assert_is_wave(data.a, TIMES[1::2])
    assert_is_wave(data.b / 2, TIMES[1::2])
    assert "6 of the 12 snapshots lack b" in said
    assert_is_wave(opened(path, variables="a")[0].a, TIMES)


def test_a_rare_field_is_left_out_unless_it_is_named(write):
    path = write(lambda n, t: {"time": t, "x": X, "a": wave(t)} | only(n % 3 == 1, b=wave(t)))
    data, said = opened(path)
    assert list(data) == ["a"] and "b was saved only 4 times" in said
    data, said = opened(path, variables="b")
    assert_is_wave(data.b, TIMES[1::3])
    assert not said


def test_fields_that_alternate_are_refused(write):
    path = write(lambda n, t: {"time": t, "x": X, "ab"[n % 2]: wave(t)})
    with pytest.raises(fw.InputError, match=r"different steps.*--var"):
        opened(path)
    assert_is_wave(opened(path, variables="b")[0].b, TIMES[1::2])


def test_snapshots_without_a_time_are_left_out_unless_the_step_is_given(write):
    path = write(lambda n, t: {"x": X, "c": wave(t)} | only(n % 2, time=t))
    data, said = opened(path)
    assert_is_wave(data.c, TIMES[1::2])
    assert "6 of the 12 snapshots were saved without time" in said
    assert_is_wave(opened(path, dt=TIMES[1])[0].c, TIMES)


def test_times_that_are_written_once_for_all_steps(write):
    path = write(lambda n, t: only(n, c=wave(t)) | only(not n, x=X, time=TIMES))
    assert_is_wave(opened(path)[0].c, TIMES[1:])


def test_without_times_a_step_that_lacks_the_field_is_a_gap(write):
    path = write(lambda n, t: {"x": X} | only(n != 5, c=wave(t)))
    assert_is_wave(opened(path, dt=TIMES[1])[0].c, np.delete(TIMES, 5))


def test_an_input_is_missing_where_it_was_not_saved(write):
    path = write(lambda n, t: {"time": t, "x": X} | only(n, c=wave(t)) | only(n % 2, f=2 * t))
    data, _ = opened(path, variables=["c", "f"])
    assert np.allclose(data.f[::2], 2 * TIMES[1::2]) and data.f[1::2].isnull().all()


@pytest.mark.parametrize("size", [8, 32])
def test_a_shape_that_changes_is_refused_with_a_remedy(write, size):
    grids = [X if n not in (7, 8) else np.linspace(0, 4, size) for n in range(12)]
    path = write(lambda n, t: {"time": t, "c": wave(t, grids[n])})
    with pytest.raises(fw.InputError, match=r"changes from \(16,\).*--select t=0:7"):
        opened(path, dx=X[1])
    assert_is_wave(opened(path, dx=X[1], select={"t": slice(7)})[0].c, TIMES[:7])


def test_a_coordinate_that_moves_is_refused_with_a_remedy(write):
    path = write(lambda n, t: {"time": t, "x": X + (n > 2), "c": wave(t, X + (n > 2))})
    with pytest.raises(fw.InputError, match=r"x of run.bp changes at step 3.*--select"):
        opened(path)
    assert_is_wave(opened(path, select={"t": slice(3, None)})[0].c, TIMES[3:])


@pytest.mark.parametrize("dtype", ["f4", "c16", "i4", "u1"])
def test_what_no_block_covers_is_missing(write, dtype):
    values = np.r_[0, 255, 2:16].astype(dtype) * (1 + 1j if dtype == "c16" else 1)

    def step(n, t):
        return {"time": t, "c": [(values[: 2 + n], [16], [0]), (values[13:], [16], [13])]}

    data, _ = opened(write(step), dx=1)
    is_hole = (np.arange(16) >= 2 + np.arange(12)[:, None]) & (np.arange(16) < 13)
    assert np.array_equal(data.c, np.where(is_hole, np.nan, values), equal_nan=True)


# BP5 keeps one local value from each rank, so one process can write several only to BP4.
@pytest.mark.parametrize(
    "write, shape", [("BP4", []), ("BP5", []), ("BP4", [adios2.LocalValueDim])], indirect=["write"]
)
def test_local_arrays_and_values_are_named(write, shape):
    blocks = [(np.ones(1 if shape else 6), shape, [])] * 6
    with pytest.raises(fw.InputError, match=r"'c' in run.bp, which is local"):
        opened(write(lambda n, t: {"time": t, "c": blocks}), dx=1)
    path = write(lambda n, t: {"time": t, "x": X, "c": blocks, "u": wave(t)})
    assert_is_wave(opened(path)[0].u, TIMES)
    with pytest.raises(fw.InputError, match="local"):
        opened(path, variables="c")


def test_a_file_beside_it_does_not_part_its_fields(write):
    write(lambda n, t: {"time": t, "x": X, "a": wave(t), "b": wave(t)})
    with adios2.Stream("setup.bp", "w") as stream:
        stream.write("viscosity", 0.1)
    data, _ = opened(".")
    assert_is_wave(data.a, TIMES)
    assert_is_wave(data.b, TIMES)


def test_a_file_that_is_still_being_written_is_read_quietly(capfd):
    with adios2.Stream("run.bp", "w") as stream:
        for n, t in enumerate(TIMES.tolist()):
            stream.begin_step()
            stream.write("time", t)
            if n % 2:
                stream.write("c", wave(t), X.shape, [0], X.shape)
            stream.end_step()
        assert_is_wave(opened("run.bp", dx=X[1])[0].c, TIMES[1::2])
    assert capfd.readouterr() == ("", "")
