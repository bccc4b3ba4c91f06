"""Step 2: from snapshots to evidence.

    snapshot -> Reducer -> Timeline -> Window -> Accumulator -> Evidence

The `reducer` mends a snapshot and integrates it in space. The `timeline` bridges bad frames and
uneven steps. The window integrates in time, which gives the rows of [G b]. `pipeline` joins them.
What is done with each window's rows is the `accumulator`'s business:

    block_sums      Gram matrices by block of time and length of window, for the default method
    stretch_sums    the same for one stretch of a record, to be added to the others
    record_sums     one Gram matrix for the whole record
    interval_rows   all rows of a brief record
    residuals       what given equations leave, for `Result.score`
    row_sampler     an even sample of the rows, for `weak_system`
    sketch          the fields at nearly full detail, for maps
"""

from .step import accumulate

__all__ = ["accumulate"]
