"""The report: its order, and how a real browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.cli.main import main
from fastwsindy.results import pictures
from fastwsindy.results.comparison import compared

from ..maps import media
from ..records import LINE_STEPS, PLUME_STEPS, chaos_with, noisy, plume
from ..support import simulated

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
QUIET = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync"""
# A headless window cannot be as narrow as a phone, so the report goes in a frame.
MEASURE = """<script>onload = () => { document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
    page.querySelector("details").open = true;
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: [...page.images].map(i => [i.offsetLeft, i.offsetTop, i.width, i.naturalWidth]),
      beside: [...page.querySelectorAll("img[alt*=simulation]")].map(i => i.offsetTop),
    }})) }</script>"""


def stirred():
    data = noisy(chaos_with(lambda u, t: 0.3 * np.sin(np.arange(256) * np.pi / 64 - t)), 0.02, 0)
    return data, LINE_STEPS | {"periodic": True, "advice": False}, ["Bands"]


def medium():
    return media.noisy(media.carried()), media.STEPS | {"maps": True}, ["Maps"]


def chimney():
    return noisy(plume(), 0.02, 0), PLUME_STEPS, ["Regions"]


def volume():
    data = noisy(simulated("wave3d", 60, (40, 36, 44)), 0.01, 0)[:30]
    return data, {"dx": 0.0491, "dt": 0.0122, "lhs": "u_tt"}, []


@pytest.mark.slow
@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
@pytest.mark.parametrize("record", [stirred, medium, chimney, volume])
def test_in_a_browser_on_a_phone_and_on_a_desk(record, tmp_path):
    data, options, sections = record()
    fw.identify(data, **options).report(tmp_path / "run.html", simulate=data[:20])
    page = (tmp_path / "run.html").read_text()
    titles = ["Findings", *sections, "The data and a simulation", "Coefficients"]
    assert re.findall("<h2>(.*?)</h2>", page)[: len(titles)] == titles
    frames = (f'<iframe width={w} srcdoc="{html.escape(page)}"></iframe>' for w in (360, 1100))
    (tmp_path / "frames.html").write_text(MEASURE + "".join(frames))
    line = [BROWSER, *QUIET.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    line += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line += [(tmp_path / "frames.html").as_uri()]
    shown = subprocess.run(line, capture_output=True, text=True, timeout=120, check=True).stdout
    phone, desk = json.loads(re.search("<body>(.*)</body>", shown)[1])
    assert phone["overflow"] == desk["overflow"] == 0
    assert len(phone["images"]) == page.count("<img")
    assert all(
        0.5 < width / natural <= 1 for *_, width, natural in phone["images"] + desk["images"]
    )
    assert len(set(desk["beside"])) == 1 and len(set(phone["beside"])) == 3


@pytest.mark.slow
def test_the_command_shows_a_simulation_when_asked(tmp_path, capsys):
    data, options, _ = medium()
    fw.identify(data, **options, out=tmp_path / "run.zarr")
    np.save(tmp_path / "u.npy", data)
    line = ["report", str(tmp_path / "run.zarr")]
    asked = [*line, "--simulate", str(tmp_path / "u.npy"), "--select", "t=0:30"]
    for words, count in (line, 0), (asked, 3):
        assert main(words) == 0
        assert (tmp_path / "run.html").read_text().count("its simulation") == count
    assert main([*line, "--dx", "1"]) == main([*asked, "-o", str(tmp_path / "a.png")]) == 2
    assert "is about data to simulate" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(9,), (9, 7), (9, 7, 5)])
def test_a_comparison_is_of_the_last_snapshot_that_was_solved(shape):
    data = np.random.default_rng(0).random((6, *shape))
    solved = data + 0.1 * np.arange(6).reshape(-1, *[1] * len(shape))
    solved[4:] = np.nan
    axes = [(name, np.arange(size)) for name, size in zip("txyz", data.shape, strict=False)]
    found = compared("u", solved, data.__getitem__, axes)
    assert found.errors[:4] == pytest.approx(0.1 * np.arange(4) / data.std())
    shown = [data.T, data[3], data[3, 4]][len(shape) - 1]
    assert np.allclose(pictures.values(found.both)[0], shown, atol=0.05)
    assert np.nanmax(pictures.values(found.difference)) == pytest.approx(0.3)
