"""No output replaces an input."""

import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr

import fastwsindy as fw
from fastwsindy.cli.main import main

from ..sources.saved_files import T, X, line

STEPS = {"dx": 0.1, "dt": 0.02}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")


def labelled():
    return xr.Dataset({"u": (("t", "x"), line())}, {"t": T, "x": X})


def table(name="data.csv", rows=slice(None)):
    labelled().isel(t=rows).to_dataframe().to_csv(name)
    return name


def assert_spared(write, path):
    before = Path(path).read_bytes()
    with pytest.raises(fw.InputError, match=r"would replace.*choose another name"):
        write(path)
    assert Path(path).read_bytes() == before


def test_every_writer_and_every_spelling_of_the_path():
    result = fw.identify(table(), out="run.zarr")
    Path("link.csv").symlink_to("data.csv")
    Path("twin.csv").hardlink_to("data.csv")
    others = fw.Result.open("run.zarr"), result.refit(["u_x", "u_xx"]), fw.identify("link.csv")
    for each in result, pickle.loads(pickle.dumps(result)), *others:
        for path in "data.csv", "../project/data.csv", "link.csv", "twin.csv":
            assert_spared(each.to_csv, path)
    assert_spared(result.report, "data.csv")
    for name in "checkpoint.npz", ".zmetadata", "time/0":
        assert_spared(result.to_csv, f"run.zarr/{name}")


def test_the_command_after_the_project_has_moved(capsys, monkeypatch):
    fw.identify(table(), out="run.zarr")
    monkeypatch.chdir("..")
    shutil.copytree("project", "copy")
    for folder in "project", "copy":
        assert main(["report", "copy/run.zarr", "-o", f"{folder}/data.csv"]) == 2
        assert "would replace data" in capsys.readouterr().err


def test_a_store_that_does_not_list_its_inputs():
    """As those of release 0.3.0 and earlier."""
    fw.identify(table(), out="run.zarr")
    Path("run.zarr/fastwsindy.inputs").unlink()
    assert_spared(fw.Result.open("run.zarr").to_csv, "data.csv")


@pytest.mark.parametrize("data", ["parts", "parts/*.csv", ["parts/0.csv", "parts/1.csv"]], ids=str)
def test_the_parts_of_a_record(data):
    Path("parts").mkdir()
    table("parts/0.csv", slice(60)), table("parts/1.csv", slice(60, None))
    result = fw.identify(data)
    assert_spared(result.to_csv, "parts/1.csv")
    for _ in range(2):
        result.to_csv("parts/history.csv")


def test_pictures_and_data_to_simulate():
    tifffile.imwrite("film.tif", line())
    result = fw.identify("film.tif", time_axis=0, **STEPS)
    assert_spared(result.plot, "film.tif")
    assert_spared(lambda path: result.report(path, simulate=path), table())


def test_data_that_the_caller_loaded():
    np.savez("data.npz", u=line())
    with h5py.File("data.h5", "w") as file:
        file["u"] = line()
    line().tofile("raw.bin")
    result = fw.identify(np.memmap("raw.bin", float, "r").reshape(len(T), -1), **STEPS)
    assert_spared(result.to_csv, "raw.bin")
    assert_spared(result.to_csv, "data.h5")
    assert_spared(fw.OnlineWSINDy(**STEPS).save, "data.npz")
    labelled().to_zarr("data.zarr", zarr_format=2)
    with pytest.raises(fw.InputError, match="would write into the data"):
        fw.identify(xr.open_zarr("data.zarr"), out="data.zarr/run")


def test_earlier_outputs_and_other_files_are_replaced():
    result, model = fw.identify(table(), out="run.zarr"), fw.OnlineWSINDy(**STEPS)
    Path("history.csv").write_text("old")
    for _ in range(2):
        result.to_csv("history.csv"), result.to_csv("run.zarr/history.csv"), model.save("model.npz")
    assert Path("history.csv").read_text().startswith("time,equation,term")
    assert fw.OnlineWSINDy.load("model.npz").count == 0


def test_an_array_called_header_does_not_make_a_file_a_checkpoint():
    np.savez("data.npz", header=np.arange(3), u=line())
    before = Path("data.npz").read_bytes()
    with pytest.raises(fw.InputError, match="would replace the data that it holds"):
        fw.OnlineWSINDy(**STEPS).save("data.npz")
    assert Path("data.npz").read_bytes() == before
