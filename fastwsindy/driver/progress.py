"""What a run says on standard error: a live bar on a terminal, plain lines in a log."""

import sys
import time
from typing import Any

from ..errors import printable
from ..results.estimate import Estimate

_BAR_SECONDS = 0.2  # between two updates of a live bar
_LOG_SECONDS = 30.0  # between two lines of a log


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


class Progress:
    def __init__(
        self,
        shown: bool,
        total: int | None,
        done: int,
        last: Estimate | None,
        otherwise: str = "no estimate yet",
    ) -> None:
        """`otherwise` stands in place of an equation while there is none."""
        self._shown, self._total, self._otherwise = shown, total, otherwise
        self._events = last.events if last else ()
        self._since, self._done = time.monotonic(), done  # at the last update that was shown
        self._said = False  # whether an equation has been shown
        self._bar: Any = None
        if shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=total,
                initial=done,
                unit=" snapshots",
                leave=False,
                dynamic_ncols=True,
                mininterval=0,
                miniters=0,
            )
            self._line = tqdm(bar_format="{desc}", position=1, leave=False, dynamic_ncols=True)

    def say(self, text: str) -> None:
        text = printable(text)
        if self._bar is not None:
            self._bar.write(text, file=sys.stderr)
        elif self._shown:
            print(text, file=sys.stderr, flush=True)

    def update(self, done: int, last: Estimate | None) -> None:
        if not self._shown:
            return
        if last and last.events is not self._events:
            for event in sorted(set(self._events) - set(last.events)):
                self.say(f"withdrawn: {event}")
            for event in sorted(set(last.events) - set(self._events)):
                self.say(str(event))
            self._events = last.events
        elapsed = time.monotonic() - self._since
        first_live = self._total is None and last and not self._said
        if elapsed < (_LOG_SECONDS if self._bar is None else _BAR_SECONDS) and not first_live:
            return
        equation = "; ".join(str(last).splitlines()) if last else self._otherwise
        if self._bar is not None:
            self._bar.update(done - self._done)
            self._line.set_description_str(equation)
        else:
            rate = (done - self._done) / elapsed
            of = left = ""
            if self._total and rate:
                of, left = f" of {self._total}", f", {duration((self._total - done) / rate)} left"
            self.say(f"snapshot {done}{of}, {rate:.3g} a second{left}: {equation}")
        self._since, self._done = time.monotonic(), done
        self._said = bool(last)

    def close(self) -> None:
        if self._bar is not None:
            self._line.close()
            self._bar.close()
