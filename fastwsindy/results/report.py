"""One HTML page about a run, with nothing to fetch. All text in it is escaped."""

import base64
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from ..findings import Finding
from . import maps, panels
from .comparison import Comparison
from .estimate import Estimate
from .plot import draw, new_figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1c1c; background: #fff; overflow-wrap: anywhere }
h1 { font-size: 1.5rem }
h2, summary { font-size: 1.1rem; font-weight: 700; margin-top: 2rem; border-bottom: 1px solid #ddd }
.equation { font: clamp(1.15rem, 4vw, 1.5rem)/1.6 Georgia, "Times New Roman", serif }
.warning, .remark { padding: .5rem .8rem; border-left: 4px solid }
.warning { background: #fff4e5; border-color: #d9730d }
.remark { background: #f3f5f7; border-color: #8795a1 }
.note { color: #555 }
img { max-width: 100% }
.panels { display: grid; gap: .5rem; grid-template-columns: repeat(auto-fill, minmax(17rem, 1fr)) }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { text-align: left; vertical-align: top; padding: .15rem 1rem .15rem 0 }
@media (max-width: 30rem) { table { font-size: .85rem } }
"""
_NARROW = 5.5  # inches: the figure over time is then legible on a phone
Pictures = Mapping[str, Mapping[str, Any]]  # by equation; see `pictures`


def _table(heading: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [("th", heading), *(("td", row) for row in rows)]
    cells = ("".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) for tag, row in lines)
    return (
        f'<div class="table"><table>{"".join(f"<tr>{line}</tr>" for line in cells)}</table></div>'
    )


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_plain(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _picture(figure: Any, description: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _panels(figures: Iterable[Any], description: str) -> str:
    return (
        f'<div class="panels">{"".join(_picture(figure, description) for figure in figures)}</div>'
    )


def _findings(findings: Iterable[Finding]) -> Iterator[str]:
    for finding in findings:
        style, lead = ("warning", "Warning: ") if finding.is_doubt else ("remark", "")
        text, kind = escape(finding.text), escape(finding.kind)
        yield f'<p class="{style}">{lead}{text} <code>[{kind}]</code></p>'


def _residual(lhs: str, stored: Mapping[str, Any]) -> list[Any]:
    if "residual" not in stored:
        return []
    return list(panels.images(stored["residual"], f"residual / RMS of {lhs}", is_error=True))


def _set_aside(estimate: Estimate) -> dict[str, Any]:
    """By the equations as they were fitted: a vector's components only repeat its own."""
    aside = estimate.settings.get("set_aside", {})
    return {lhs: aside[lhs] for lhs in estimate._fitted() if lhs in aside}


def _region_row(region: Mapping[str, Any]) -> list[str]:
    """Its side, its spans along each axis, and its worst place."""
    spans = [
        ", ".join(f"{low:.4g} to {high:.4g}" for low, high in along_axis) or "all"
        for along_axis in region["spans"]
    ]
    worst = ", ".join(f"{x:.4g}" for x in region["worst"])
    return ["outside" if region["is_outside"] else "inside", *spans, worst]


def _regions(estimate: Estimate, pictures: Pictures) -> Iterator[str]:
    axes = estimate._context.symbols.axes
    for lhs, aside in _set_aside(estimate).items():
        if not aside["regions"]:
            continue
        rows = map(_region_row, aside["regions"])
        yield _table((f"{lhs} fails", *axes, "worst near"), rows)
        yield _panels(_residual(lhs, pictures.get(lhs, {})), f"Where {lhs} fails")
        yield _note(f"With a margin, {aside['place_share']:.0%} of the domain was set aside.")


def _bands(estimate: Estimate) -> Iterator[str]:
    def wavelength(k: float) -> str:
        return f"{math.tau / k:.3g}" if k else "any"

    for lhs, aside in _set_aside(estimate).items():
        rows = [
            (f"{low:.3g} to {high:.3g}", f"{wavelength(high)} to {wavelength(low)}")
            for low, high in aside["wavenumbers"]
        ]
        if rows:
            yield _table((f"{lhs} fails at wavenumbers", "wavelengths"), rows)
            yield _note(
                f"They hold {aside['band_share']:.0%} of {lhs}, squared, and were set aside."
            )


def _maps(estimate: Estimate) -> Iterator[str]:
    for name, stored in estimate._context.maps.items():
        yield _panels(panels.of_a_map(maps.as_array(name, stored)), f"The map {name}")
    if estimate._context.maps:
        yield _note(
            "Times its term's coefficient, a map is the local coefficient. Grey is where the data "
            "say nothing. A band is a 95% interval."
        )


def _simulation(comparisons: Sequence[Comparison], doubts: Iterable[Finding]) -> Iterator[str]:
    yield from _findings(doubts)
    for comparison in comparisons:
        figures = (
            *panels.images(comparison.both, comparison.field),
            *panels.images(comparison.difference, comparison.field, True),
        )
        yield _panels(
            figures, f"The data of {comparison.field}, its simulation, and their difference"
        )
    if comparisons:
        curves = (
            panels.curve(
                comparison.times,
                100 * comparison.errors,
                "t",
                f"RMS difference, % of {comparison.field}",
            )
            for comparison in comparisons
        )
        yield _panels(curves, "The difference over time")
        yield _note(
            "Solved from the first snapshot, with open boundaries and inputs from the data. The "
            "difference includes the data's noise, and in a chaotic field it grows even if the "
            "equation is right. Its RMS is a share of the field's standard deviation."
        )


def _data_and_fit(estimate: Estimate, pictures: Pictures) -> Iterator[str]:
    """A run that is still going, or that an earlier release stored, has no pictures."""
    unexplained, aside = estimate.settings.get("unexplained", {}), _set_aside(estimate)
    for lhs, stored in pictures.items():
        if lhs in unexplained:
            share = f"{unexplained[lhs]:.0%} of {escape(lhs)} beyond noise"
            where = ", where it was fitted" if lhs in aside else ""
            yield f"<p>The equation leaves {share}{where}.</p>"
        figures = list(panels.images(stored["data"], "data"))
        if not aside.get(lhs, {}).get("regions"):  # else it is shown with them
            figures += _residual(lhs, stored)
        if stored.get("shares"):
            figures.append(panels.shares(stored["shares"], lhs))
        yield _panels(figures, f"The data, the residual of {lhs}, and each term's share")
    if any("residual" in stored for stored in pictures.values()):
        yield _note(
            "In the residual, noise gives an even speckle, and a pattern shows where the equation "
            "fails. Of a long record it is that of the last stretch. Grey is missing. Terms that "
            "partly cancel can each exceed 100%."
        )


def _over_time(estimate: Estimate, history: Any) -> Iterator[str]:
    varying = [
        (lhs, term, f"{low:.4g}", f"{high:.4g}")
        for lhs, ranges in estimate.varying.items()
        for term, (low, high) in ranges.items()
    ]
    events = [
        (f"{e.time:.6g}", e.equation, e.term, e.kind, f"{e.detected:.6g}") for e in estimate.events
    ]
    if varying:
        yield _table(("equation", "varying term", "from", "to"), varying)
    if events:
        yield _table(("time", "equation", "term", "switched", "confirmed at"), events)
    if not (varying or events):
        yield "<p>No coefficient was seen to vary, and no term to switch on or off.</p>"
    if history.sizes["time"] > 1:
        figure = draw(new_figure(shown=False), estimate, history, notes=False, width=_NARROW)
        yield _picture(figure, "Coefficients, terms in use and residual over time")
        yield _note(
            "Bands are 95% intervals; dotted lines are events. The residual is |Gw - b| / |b| in "
            "each window, noise included."
        )


def render(
    estimate: Estimate,
    history: Any,
    source: str,
    comparisons: Sequence[Comparison] = (),
    doubts: Iterable[Finding] = (),
) -> str:
    """`comparisons` and `doubts` are those of a simulation."""
    pictures = json.loads(history.attrs.get("pictures", "{}"))
    coefficients = [
        (lhs, term, f"{value:.6g}", f"{estimate.stderr[lhs][term]:.2g}")
        for lhs, terms in estimate.equations.items()
        for term, value in terms.items()
    ]
    all_clear = [] if estimate.warnings else ["<p>No reason for doubt was found.</p>"]
    sections = {
        "Findings": [*all_clear, *_findings(estimate.findings)],
        "Regions": list(_regions(estimate, pictures)),
        "Bands": list(_bands(estimate)),
        "Maps": list(_maps(estimate)),
        "The data and a simulation": list(_simulation(comparisons, doubts)),
        "Coefficients": [
            _table(("equation", "term", "coefficient", "standard error"), coefficients),
            _note(f"At t = {estimate.time:.6g}. Read {source}."),
        ],
        "The data and the fit": list(_data_and_fit(estimate, pictures)),
        "Over time": list(_over_time(estimate, history)),
    }
    settings = estimate.settings | {"query points dropped": estimate.dropped}
    settings["fastwsindy version"] = history.attrs["fastwsindy_version"]
    body = [
        "<h1>Identified equation</h1>",
        f'<div class="equation">{estimate._html()}</div>',
        *(f"<h2>{title}</h2>\n" + "\n".join(parts) for title, parts in sections.items() if parts),
        "<details><summary>Settings</summary>",
        _table(("setting", "value"), ((key, _plain(value)) for key, value in settings.items())),
        "</details>",
    ]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>fastwsindy report</title><style>{_STYLE}</style>\n" + "\n".join(body) + "</html>\n"
    )
