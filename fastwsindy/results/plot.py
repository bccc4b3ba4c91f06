"""The picture of a run: per equation, its coefficients, the terms in use, and the residual."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..terms.export import to_text
from .estimate import Estimate

_MOST_TIMES = 4000  # a longer history is thinned
_MOST_CURVES = 8  # coefficients that get a panel each
_MOST_ROWS = 16  # in the panel of the terms in use
_TEXT: dict[str, Any] = {"parse_math": False}  # names from files are text, never TeX


def new_figure(shown: bool) -> Figure:
    """Only a figure that is to be shown goes through pyplot, which needs a backend."""
    if not shown:
        return Figure(layout="constrained", dpi=110)
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained", dpi=110)


def _ranked(values: np.ndarray, most: int) -> list[int]:
    """The terms in use at the end, then those in use longest, in the library's order."""
    rank = (values != 0).mean(axis=0) + (values[-1] != 0)
    return sorted(j for j in np.argsort(-rank, kind="stable")[:most] if rank[j])


def _marker(times: np.ndarray) -> str:
    """A line through one or two points would hardly show."""
    return "o" if times.size < 3 else ""


def _coefficient(
    axes: Any, times: np.ndarray, values: np.ndarray, errors: np.ndarray, colour: str
) -> None:
    values = np.where(values != 0, values, np.nan)
    band = 1.96 * np.where(errors < np.inf, errors, 0)
    axes.fill_between(times, values - band, values + band, color=colour, alpha=0.25, linewidth=0)
    axes.plot(times, values, color=colour, linewidth=1.2, marker=_marker(times))
    # The first estimates can be wild; frame the rest, and let those leave the panel.
    low, high = np.nanpercentile(values - band, 2), np.nanpercentile(values + band, 98)
    low, high = np.nanmin([low, values[-1]]), np.nanmax([high, values[-1]])
    margin = 0.25 * (high - low) + 1e-6 * abs(high)
    axes.set_ylim(low - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False)


def _equation(figure: Any, estimate: Estimate, history: Any, lhs: str, title: str) -> None:
    times, names = history.time.values, history.term.values
    values, errors = history.coefficient.values, history.stderr.values
    used = (values != 0).mean(axis=0)
    curves = [j for j in _ranked(values, _MOST_CURVES) if values[-1, j] or used[j] > 0.1]
    rows = _ranked(values, _MOST_ROWS)
    heights = [1.0] * len(curves) + [0.25 + 0.16 * len(rows), 0.8]
    *panels, activity, residual = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    figure.suptitle(title, fontsize=12, **_TEXT)
    colours = {j: f"C{i}" for i, j in enumerate(curves)}
    for axes, j in zip(panels, curves, strict=True):
        _coefficient(axes, times, values[:, j], errors[:, j], colours[j])
        axes.set_ylabel(names[j], **_TEXT)
    for row, j in enumerate(rows):
        marks = np.where(values[:, j] != 0, row, np.nan)
        style = {"marker": "|", "markersize": 7, "solid_capstyle": "butt"}
        activity.plot(times, marks, color=colours.get(j, "0.6"), linewidth=7, **style)
    activity.set_yticks(range(len(rows)), names[rows], fontsize=8, **_TEXT)
    activity.set(ylim=(max(len(rows), 1) - 0.4, -0.6), ylabel="in use")
    residual.plot(times, history.residual.values, color="0.3", linewidth=0.8, marker=_marker(times))
    wide = history.residual.max() > 30 * history.residual.min() > 0
    residual.set(ylabel="residual", xlabel="time", yscale="log" if wide else "linear")
    residual.yaxis.set_minor_formatter("")
    for event in estimate.events:
        if event.equation != lhs:
            continue
        for axes in figure.axes:
            axes.axvline(event.time, color="k", linestyle=":", linewidth=1)
        place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
        label = f"{event.term} {event.kind}"
        figure.axes[0].annotate(label, (event.time, 1), fontsize=8, **place, **_TEXT)
    figure.align_ylabels()


def draw(
    figure: Figure, estimate: Estimate, history: Any, notes: bool = True, width: float = 9
) -> Figure:
    """Bands are 95% intervals. `notes` adds the warnings and the main settings. `width` is in
    inches."""
    count = history.sizes["time"]
    step = -(-count // _MOST_TIMES)
    history = history.isel(time=slice((count - 1) % step, None, step)).load()
    equations = estimate.equations
    heights = [3.0 + 1.2 * min(len(terms), _MOST_CURVES) for terms in equations.values()]
    parts = figure.subfigures(len(equations), squeeze=False, height_ratios=heights)[:, 0]
    for part, (lhs, terms) in zip(parts, equations.items(), strict=True):
        title = textwrap.fill(to_text(lhs, terms), round(10 * width))
        _equation(part, estimate, history.sel(equation=lhs), lhs, title)
    lines = []
    if notes:
        shown = ("method", "memory", "half_width", "stride")
        settings = ", ".join(f"{key} {estimate.settings[key]}" for key in shown)
        for text in (*(f"Warning: {w}" for w in estimate.warnings), f"{settings}; bands: 95%"):
            lines += textwrap.wrap(text, 125)
        colour = "firebrick" if estimate.warnings else "0.35"
        figure.supxlabel("\n".join(lines), fontsize=9, color=colour, **_TEXT)
    figure.set_size_inches(width, sum(heights) + 0.17 * len(lines))
    return figure
