"""The manual's examples run, and print what it says they do."""

import re
import shlex
from importlib import import_module

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.cli.arguments import build_parser
from fastwsindy.cli.main import main
from fastwsindy.methods import METHODS

from .records import RING, noisy, waves
from .support import PUBLIC, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DECIMAL = re.compile(r"-?\d+\.\d+")


def assert_same_output(printed, shown):
    """The chaotic examples differ from one processor to the next, and so do their last digits."""
    assert DECIMAL.split(printed) == DECIMAL.split(shown)
    ours, theirs = (list(map(float, DECIMAL.findall(text))) for text in (printed, shown))
    assert ours == pytest.approx(theirs, rel=0.025, abs=0.002)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.filterwarnings("ignore:the run found scales in which the equation for U_t")
@pytest.mark.filterwarnings("ignore:the equation for U_t does not hold at wavenumbers")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, needed = page.read_text().replace("\\\n", ""), PUBLIC / "real/sea_ice.mat"
    if needed.exists():
        (tmp_path / needed.name).symlink_to(needed)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", text):
        assert (linked := page.parent / (target or page.name)).exists(), target
        assert not anchor or anchor in anchors(linked), anchor
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M)
    for (kind, code), (then, following) in zip(blocks, [*blocks[1:], ("", "")], strict=False):
        capsys.readouterr()
        if kind == "python":
            exec(code, {})
            assert_same_output(capsys.readouterr().out, following * (then == "text"))
        for line in re.findall(r"^(?:mpiexec -n \d+ )?fastwsindy (.*)", code, re.M):
            if kind == "sh" and (needed.exists() or needed.name not in line):
                assert main(shlex.split(line, comments=True)) == 0
                if then == "output":
                    assert_same_output(capsys.readouterr().out, following)
            elif kind in ("sh", "bash"):
                build_parser().parse_args(shlex.split(line, comments=True))


def test_the_scores_of_the_worked_example(monkeypatch):
    adaptive = import_module("fastwsindy.select.adaptive")
    text, choices, choose = (ROOT / "docs/judgement.md").read_text(), [], adaptive.choose
    monkeypatch.setattr(
        adaptive, "choose", lambda *a, **k: choices.append(choose(*a, **k)) or choices[-1]
    )
    exec(re.search(r"^```python\n(.*?)^```", text, re.S | re.M)[1], {})
    search, prices = choices[-1].gmm.search, choices[-1].gmm.vc_model.candidates.penalties
    shown = re.findall(r"\| ([\d.]+) \| ([\d.]+) \| ([\d.]+) \|", text)
    found = [
        (J, own @ prices, J + own @ prices)
        for J, own in zip(search.misfits, search.supports[:5], strict=False)
    ]
    assert np.array(shown, float) == pytest.approx(np.array(found), rel=0.01, abs=0.1)


@pytest.mark.parametrize("corrects", [False, True])
def test_the_selector_of_the_architecture_page(corrects, monkeypatch, tmp_path):
    text = (ROOT / "docs/architecture.md").read_text()
    source, entry, on_a_store = re.findall(r"^```py\n(.*?)^```", text, re.S | re.M)
    (tmp_path / "thresholded.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    for name in "thresholded", "adaptive":  # the table is put back afterwards
        monkeypatch.setitem(METHODS, name, METHODS["adaptive"])
    exec(entry, script := {})
    METHODS["thresholded"] = METHODS["thresholded"]._replace(corrects=corrects)
    u, library = (
        noisy(waves(0.02 * np.arange(150)[:, None], 1, 0.1), 0.02, 0),
        ["u", "u_x", "u_xx", "u^2"],
    )
    options = {
        "dx": RING[1],
        "dt": 0.02,
        "library": library,
        "method": "thresholded",
        "time_axis": 0,
    }
    fw.identify(u[:100], out=tmp_path / "run", **options)
    result = fw.identify(u, out=tmp_path / "run", resume=True, **options)
    assert result.equations["u_t"] == pytest.approx({"u_x": -1, "u_xx": 0.1}, rel=0.02)
    with pytest.warns(fw.IdentificationWarning, match="does not explain"):
        assert result.refit(["u_x"]).equations["u_t"].keys() == {"u_x"}

    # The default method keeps a decay that is under the example's threshold.
    fading = u * np.exp(-0.03 * 0.02 * np.arange(150))[:, None]
    usual = fw.identify(fading, out="run", overwrite=True, **options | {"method": "adaptive"})
    assert usual.equations["u_t"].keys() == {"u", "u_x", "u_xx"}
    exec(on_a_store, script)
    assert script["trial"].equations["u_t"].keys() == {"u_x", "u_xx"}
