"""The table of methods. It imports nothing heavy, because `fastwsindy --help` reads it.

A method is an accumulator, which sums the windows into evidence, and a selector, which turns that
into a model. docs/architecture.md shows how to add one.
"""

from typing import NamedTuple


class Method(NamedTuple):
    """Its parts are named as "module:name", and imported when they are first needed.

    Attributes:
        summary: a few words for `--help`.
        selector: a function from an `Evidence` and a `Regression` to a `Model`.
        accumulator: a subclass of `Accumulator`. By default all windows are summed into one block.
        calibrates: the test function is chosen from the first snapshots, the noise is measured,
            and fields far from zero are centred. The default accumulator needs that. Otherwise the
            paper's fixed plan is used.
        corrects: the weak form is corrected for noise and for quadrature error, and is calibrated
            again if the field outgrows it. This needs `calibrates`.
        streams: its accumulator gives estimates before the data end, so `OnlineWSINDy` can run it.
    """

    summary: str
    selector: str
    accumulator: str = "fastwsindy.accumulate.record_sums:RecordSums"
    calibrates: bool = True
    corrects: bool = False
    streams: bool = False


METHODS = {
    "adaptive": Method(
        "no tuning, error bars, events (the default)",
        selector="fastwsindy.select.adaptive:select_by_gmm",
        accumulator="fastwsindy.streaming.adaptive:AdaptiveTracker",
        corrects=True,
        streams=True,
    ),
    "paper": Method(
        "Online WSINDy as published",
        selector="fastwsindy.select.proximal:select_last_iterate",
        accumulator="fastwsindy.streaming.paper:PaperTracker",
        calibrates=False,
        streams=True,
    ),
    "batch": Method(
        "one equation for the whole record", selector="fastwsindy.select.batch:select_by_mstls"
    ),
}
