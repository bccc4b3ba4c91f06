"""The paper's figures, from the curves of `paper.trials`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fastwsindy.examples import EXAMPLES

from .tables import percent


def errors(found, name, path):
    noises, models = (list(dict.fromkeys(keys)) for keys in zip(*found, strict=True))
    figure = Figure((9, 8), dpi=90, layout="constrained")
    for noise, (left, right) in zip(
        noises, figure.subplots(len(noises), 2, sharex=True), strict=True
    ):
        for i, model in enumerate(models):
            tpr, e2, _ = np.nanmean(found[noise, model], axis=0)
            own = model == "adaptive"
            colour = "crimson" if own else colormaps["viridis"](i / (len(models) - 1.5))
            style = {"color": colour, "linewidth": 1.4 if own else 0.8}
            left.semilogy(e2, label=model if own else f"memory {model}", **style)
            right.plot(tpr, **style)
        left.set_ylabel(f"E2, {percent(noise)} noise")
        right.set(ylabel="TPR", ylim=(0, 1.05))
    figure.supxlabel("snapshot")
    figure.suptitle(f"{name}: mean of {len(found[noises[-1], models[0]])} trial(s)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    figure.savefig(path)


def wave_speed(found, path):
    wave, figure = EXAMPLES["wave2d"], Figure((10, 5), dpi=90, layout="constrained")
    for noise, row in zip(
        (0.01, 0.1), figure.subplots(2, 3, sharex=True, sharey=True), strict=True
    ):
        for model, axes in zip((17, 25, "adaptive"), row, strict=True):
            speeds = found[noise, model][:, 2]
            times = wave.dt * np.arange(speeds.shape[1])
            axes.plot(times, [wave.truth(t)["u_xx"] for t in times], "k", linewidth=2, label="c(t)")
            axes.fill_between(
                times, np.nanmin(speeds, 0), np.nanmax(speeds, 0), alpha=0.5, label="range"
            )
            axes.plot(times, np.nanmean(speeds, 0), "crimson", linewidth=0.8, label="mean")
            title = model if model == "adaptive" else f"paper, memory {model}"
            axes.set(ylim=(0.7, 1.3), title=f"{title}, {percent(noise)} noise")
    figure.supxlabel("time")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path)
