"""The methods: each turns the windows' Gram matrices into coefficients, and has its own folder.

This file is their list. It imports nothing heavy, because `fastwsindy --help` reads it.
"""

from importlib import import_module
from typing import Any, NamedTuple


class MethodKind(NamedTuple):
    """What the stages before a method must know of it.

    Attributes:
        home: its subclass of `base.Method`, as "folder.module:Class".
        summary: a few words for `--help`.
        is_tuned: the discretisation is chosen from the first snapshots, and the noise is measured.
            Fields far from zero are centred. Otherwise the paper's fixed one is used.
        is_corrected: the weak form is corrected for noise and for quadrature error, and the
            discretisation is renewed if the field outgrows it. This needs `is_tuned`.
        streams: it has estimates before the data end, so `OnlineWSINDy` can run it.
        judges: it fits or checks equations, so a warm-up may decide on lags and vectors for it.
        if_brief: the `home` of what takes its place for a few snapshots at uneven times.
    """

    home: str
    summary: str
    is_tuned: bool = True
    is_corrected: bool = False
    streams: bool = True
    judges: bool = True
    if_brief: str = "select.brief:BriefMethod"

    def load(self, is_brief: bool = False) -> Any:
        module, _, name = (self.if_brief if is_brief else self.home).partition(":")
        return getattr(import_module(f".{module}", __package__), name)


METHODS = {
    "adaptive": MethodKind(
        "streaming.adaptive:AdaptiveMethod",
        "no tuning, error bars, events (the default)",
        is_corrected=True,
    ),
    "paper": MethodKind(
        "streaming.paper:PaperMethod", "Online WSINDy as published", is_tuned=False
    ),
    "batch": MethodKind(
        "select.batch:BatchMethod", "one equation for the whole record", streams=False
    ),
}
# It runs beside the default method when maps are asked for; see `streaming.mapping`.
SKETCH = MethodKind("accumulate.sketch:Sketch", "", is_corrected=True, streams=False, judges=False)
# It takes the place of a method in `Result.score`.
SCORER = MethodKind(
    "accumulate.residuals:Scorer",
    "",
    is_corrected=True,
    streams=False,
    if_brief="accumulate.residuals:Scorer",
)
