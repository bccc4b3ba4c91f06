"""One HTML page about a run, with nothing to fetch. All text in it is escaped."""

import base64
import io
import json
from collections.abc import Iterable
from html import escape
from typing import Any

from . import maps, pictures
from .estimate import Estimate
from .plot import draw, new_figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1c1c; background: #fff; overflow-wrap: anywhere }
h2 { font-size: 1.1rem; margin-top: 2rem; border-bottom: 1px solid #ddd }
.equation { font: 1.5rem/1.6 Georgia, "Times New Roman", serif }
.warning { background: #fff4e5; border-left: 4px solid #d9730d; padding: .5rem .8rem }
.note { color: #555 }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.5rem .15rem 0 }
"""


def _table(heading: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [("th", heading), *(("td", row) for row in rows)]
    cells = ("".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) for tag, row in lines)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in cells) + "</table>"


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_plain(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _picture(figure: Any, description: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _data_and_fit(estimate: Estimate, history: Any) -> list[str]:
    """A run that is still going, or that an earlier release stored, has no pictures."""
    parts = [f"<p>{escape(own.text)}</p>" for own in estimate.findings if not own.is_doubt]
    unexplained = estimate.settings.get("unexplained", {})
    stored = json.loads(history.attrs.get("pictures", "{}"))
    for lhs, own in stored.items():
        if lhs in unexplained:
            share = f"{unexplained[lhs]:.0%}"
            parts.append(f"<p>The equation leaves {share} of {escape(lhs)} beyond noise.</p>")
        figure = pictures.draw(new_figure(shown=False), lhs, own)
        parts.append(_picture(figure, f"The data, the residual of {lhs}, and each term's share"))
    if any("residual" in own for own in stored.values()):
        parts.append(
            '<p class="note">Above, the data as they were given. Below, the residual: noise gives '
            "an even speckle, and a pattern shows where the equation fails. Dashes mark a region "
            "that a warning names, and grey is missing. Of a long record, the residual is that of "
            "the last stretch. Terms that partly cancel can each exceed 100%.</p>"
        )
    return ["<h2>The data and the fit</h2>", *parts] if parts else []


def _maps(estimate: Estimate) -> list[str]:
    arrays = [maps.as_array(*pair) for pair in estimate._context.maps.items()]
    figures = ((maps.draw(new_figure(shown=False), own), f"The map {own.name}") for own in arrays)
    note = (
        '<p class="note">Times its term\'s coefficient, a map is the local coefficient. Grey is '
        "where the data say nothing. A band is a 95% interval.</p>"
    )
    return ["<h2>Maps</h2>", *(_picture(*pair) for pair in figures), note] if arrays else []


def render(estimate: Estimate, history: Any, source: str) -> str:
    over_time = draw(new_figure(shown=False), estimate, history, notes=False)
    coefficients = [
        (lhs, term, f"{value:.6g}", f"{estimate.stderr[lhs][term]:.2g}")
        for lhs, terms in estimate.equations.items()
        for term, value in terms.items()
    ]
    varying = [
        (lhs, term, f"{low:.4g}", f"{high:.4g}")
        for lhs, ranges in estimate.varying.items()
        for term, (low, high) in ranges.items()
    ]
    events = [
        (f"{e.time:.6g}", e.equation, e.term, e.kind, f"{e.detected:.6g}") for e in estimate.events
    ]
    settings = estimate.settings | {"query points dropped": estimate.dropped}
    settings["fastwsindy version"] = history.attrs["fastwsindy_version"]
    body = [
        "<h1>Identified equation</h1>",
        f'<div class="equation">{estimate._html()}</div>',
        *(f'<p class="warning">Warning: {escape(text)}</p>' for text in estimate.warnings),
        f'<p class="note">At t = {estimate.time:.6g}. Read {escape(source)}.</p>',
        _table(("equation", "term", "coefficient", "standard error"), coefficients),
        *_maps(estimate),
        *_data_and_fit(estimate, history),
        "<h2>Over time</h2>",
        _table(("equation", "varying term", "from", "to"), varying)
        if varying
        else "<p>No coefficient was seen to vary.</p>",
        _picture(over_time, "Coefficients, terms in use and residual over time"),
        '<p class="note">Bands are 95% intervals; dotted lines are events. The residual is '
        "|Gw - b| / |b| in each window, noise included.</p>",
        "<h2>Events</h2>",
        _table(("time", "equation", "term", "switched", "confirmed at"), events)
        if events
        else "<p>No term was seen to switch on or off.</p>",
        "<h2>Settings</h2>",
        _table(("setting", "value"), ((key, _plain(value)) for key, value in settings.items())),
    ]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>fastwsindy report</title><style>{_STYLE}</style>\n" + "\n".join(body) + "</html>\n"
    )
