"""`open_dataset`, and stores that are not paths."""

import functools
import http.server
import pickle
import threading
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

import fastwsindy as fw
from fastwsindy.cli.main import main

from ..driver.test_endings import open_files
from ..support import assert_equation
from .saved_files import IN_A_LINE, T, X, Y, line, plane

pytestmark = pytest.mark.usefixtures("in_a_folder")
DATA = xr.Dataset({"c": (("t", "x"), line())}, {"t": T, "x": X})


def test_it_is_lazy_and_indexed_as_any_dataset():
    class Counted:
        values, shape, dtype, points = plane().T, (len(Y), len(X), len(T)), np.dtype(float), 0

        def __getitem__(self, index):
            Counted.points += self.values[index].size
            return self.values[index]

    opened, u = (
        fw.open_dataset(Counted(), time_axis=2, axes=["y", "x"], dx=(0.05, 0.1), dt=0.02),
        plane(),
    )
    assert opened.u.dims == ("time", "y", "x") and np.allclose(opened.x, X)
    assert np.array_equal(opened.u[7, ::-5, [9, 2]], u[7, [9, 2], ::-5].T)
    assert opened.u[:0].values.shape == (0, 48, 64) and Counted.points < 500
    assert np.array_equal(opened.copy(deep=True).chunk(time=50).u.compute(), u.transpose(0, 2, 1))


def test_identify_finds_in_it_what_it_finds_in_the_data(tmp_path):
    data = DATA.assign(k=("x", 2 + np.sin(X)), f=("t", np.cos(T))).isel(x=slice(None, None, -1))
    data.assign_coords(
        t=np.datetime64("2020-01-01") + (1e3 * T).round().astype("m8[ms]")
    ).to_netcdf("a.nc")
    options = {"library": ["c_x", "c_xx", "k*c", "f"]}
    with fw.open_dataset("a.nc", select={"t": slice(10, None)}, **options) as opened:
        assert opened.k.dims == ("time", "x") and opened.f.dims == ("time",)
        assert np.allclose(opened.time, T[10:]) and np.allclose(opened.f, np.cos(T[10:]))
        assert np.array_equal(opened.c, line()[10:]) and opened.time.units == "seconds"
        result, direct = (
            fw.identify(opened, **options),
            fw.identify("a.nc", select={"t": slice(10, None)}, **options),
        )
        assert result.equations == {"c_t": pytest.approx(direct.equations["c_t"])}
        assert opened.source == direct.source
        with pytest.raises(fw.InputError, match="that this result was read from"):
            result.to_csv("a.nc")
    assert not open_files(tmp_path)


def test_it_is_reopened_pickled_and_edited_as_any_dataset(monkeypatch):
    DATA.to_netcdf("a.nc")
    with fw.open_dataset("a.nc") as opened:
        pickled = pickle.dumps(opened)
    monkeypatch.chdir("..")
    for again in opened, pickle.loads(pickled):
        with again:
            again.c[3, 4] = np.nan
            assert np.array_equal(again.c[5], DATA.c[5]) and np.isnan(again.c[3, 4])


def test_a_field_of_it_still_guards_its_file():
    DATA.to_dataframe().to_csv("a.csv")
    before = Path("a.csv").read_bytes()
    with pytest.raises(fw.InputError):
        fw.identify(fw.open_dataset("a.csv").c, advice=False).to_csv("a.csv")
    assert Path("a.csv").read_bytes() == before


def test_an_input_stays_one():
    data = DATA.assign(g=("t", 1 + 0.2 * np.sin(T)))
    direct = fw.open_dataset(data, variables=["c", "g"])
    assert list(fw.open_dataset(direct)) == list(direct) and direct.inputs == ["g"]


def test_runs_and_what_cannot_be_opened():
    opened = fw.open_dataset([DATA, -DATA], runs=True)
    assert opened.c.dims == ("run", "time", "x") and np.array_equal(opened.c[1], -line())
    with pytest.raises(fw.InputError, match="different times"):
        fw.open_dataset([DATA, DATA.isel(t=slice(50))], runs=True)
    with pytest.raises(fw.InputError, match="an iterable"):
        fw.open_dataset(iter(line()), dx=1, dt=1)
    with pytest.raises(fw.InputError, match="--dt"):
        fw.open_dataset(line(), dx=1)


def test_missing_integers():
    counts = np.ma.masked_equal(np.arange(600).reshape(20, 30), 77)
    assert np.argwhere(np.isnan(fw.open_dataset(counts, dx=1, dt=1).u.values)).tolist() == [[2, 17]]


class Quiet(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        is_broken = "/broken.zarr/c/0" in self.path
        return self.send_error(500) if is_broken else super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    handler = functools.partial(Quiet, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_urls_and_store_objects(server, tmp_path, version):
    memory, held = f"memory://{tmp_path.name}/a.zarr", zarr.storage.MemoryStore()
    for store in "a b.zarr", "a.zarr", memory, held:
        DATA.to_zarr(store, zarr_format=version)
    stores = [held, zarr.storage.LocalStore("a.zarr"), fsspec.get_mapper(memory)]
    for data in Path("a b.zarr").absolute().as_uri(), memory, f"http://{server}/a.zarr", *stores:
        assert np.array_equal(fw.open_dataset(data).c, line()), data
    result = fw.identify(f"http://name:secret@{server}/a.zarr", lhs="u_t")
    assert_equation(result.equations["u_t"], IN_A_LINE, 1e-3)
    assert f"http://{server}/a.zarr" in result.source and "secret" not in result.source


def test_urls_that_fail(server):
    DATA.to_zarr("broken.zarr", zarr_format=2)
    DATA.to_netcdf("a.nc")
    for url, message in {
        f"http://{server}/broken.zarr": "cannot fetch c from its store.*500",
        f"http://{server}/a.nc?key=secret": "as a zarr store.*download the file",
        "memory://nothing.zarr": "cannot open memory://nothing.zarr",
        "nosuchscheme://a.zarr": "nosuchscheme",
    }.items():
        with pytest.raises(fw.InputError, match=message) as refusal:
            fw.identify(url)
        assert "secret" not in str(refusal.value)


def test_outputs_are_on_a_file_system(tmp_path):
    for out in "memory://run.zarr", Path("memory://run.zarr"), zarr.storage.MemoryStore():
        with pytest.raises(fw.InputError, match="not on a file system"):
            fw.identify(DATA, out=out)
    assert main(["simulate", "ks", "memory://ks.zarr"]) == 2 and not any(tmp_path.iterdir())
    url = (tmp_path / "run.zarr").as_uri()
    assert fw.identify(DATA, out=url).equations == fw.Result.open(url).equations
    assert [path.name for path in tmp_path.iterdir()] == ["run.zarr"]
