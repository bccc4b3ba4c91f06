"""Each chunk is decoded once, and each file opened once for its data."""

import h5py
import numpy as np
import pytest
import zarr

import fastwsindy as fw
from fastwsindy.driver import read_sizes
from fastwsindy.sources.formats import hdf5, zarr_chunks

from ..records import RING, modes

STEPS = {"dx": RING[1], "dt": 0.02}


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


@pytest.mark.parametrize("budget", [None, "8MB"])
def test_chunks_that_are_deep_in_time(tmp_path, monkeypatch, capsys, budget):
    data = np.tile(modes(1200), 8).astype("f4")
    zarr.create_array(tmp_path / "u.zarr", data=data, chunks=(600, 1024))
    monkeypatch.setattr(read_sizes, "_ROOM", 2**19)
    monkeypatch.setattr(read_sizes, "_WHOLE_BYTES", 2**12)
    decoded = counting(monkeypatch, zarr_chunks, "decode_exactly")
    options = {"library": ["u_x"], "stride": 64, "max_memory": budget, "progress": True}
    result = fw.identify(tmp_path / "u.zarr", **STEPS, **options)
    if not budget:
        assert len(decoded) <= 2 + 6 and not result.findings  # a few looks at the two ends
        return
    (finding,) = result.findings
    times = result.settings["slow_reading"]["times"]
    assert finding.kind == "slow_reading" and "Rechunk the data to (1, 1024)" in finding.text
    assert finding.text in capsys.readouterr().err and len(decoded) >= 2 * times > 6
    enough = finding.text.split()[-1].rstrip(".")
    assert not fw.identify(
        tmp_path / "u.zarr", **STEPS, **options | {"max_memory": enough}
    ).findings


def test_a_file_of_a_series_is_not_opened_again_for_each_field(tmp_path, monkeypatch):
    fields = {name: modes(60, speed=i) for i, name in enumerate("uvw", 1)}
    for step in range(60):
        with h5py.File(tmp_path / f"step_{step}.h5", "w") as file:
            file.update({name: u[step] for name, u in fields.items()})
    read = counting(monkeypatch, hdf5, "_attributes")
    result = fw.identify(tmp_path, **STEPS, variables=list(fields), library=["u_x", "v_x", "w_x"])
    assert result.equations["w_t"] == pytest.approx({"w_x": -3}, rel=1e-3)
    assert len(read) < 4 * (60 + 20)  # the file's own and each field's, and a few looks at the ends
