"""Progress of long work, on standard error: a bar on a terminal, and elsewhere a rare line."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_BAR_AFTER_SECONDS = 0.5
_LINE_AFTER_SECONDS = 20
_LINE_SPACING = 3
"""Each line waits until the work has taken this many times as long."""
_RECENT = 0.25
"""The pace is that of this last share of the time, since work on a growing set slows down."""

_shown = threading.Lock()


@contextmanager
def progress(
    description: str, total: float | None = None, advice: str = ""
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount done so far. Quick work shows nothing.

    `advice` says how to get an answer sooner, and goes with the first line.
    """
    if not (sys.stderr and _shown.acquire(blocking=False)):  # inner work stays quiet
        yield lambda done: None
        return
    display = (
        _Bar(description, total) if sys.stderr.isatty() else _Lines(description, total, advice)
    )
    start = monotonic()
    try:
        yield lambda done: display.show(done, monotonic() - start)
    finally:
        display.close()
        _shown.release()


class _Bar:
    def __init__(self, description: str, total: float | None) -> None:
        self._description, self._total = description, total
        self._bar: Progress | None = None

    def show(self, done: float, seconds: float) -> None:
        if self._bar is None and seconds > _BAR_AFTER_SECONDS:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            self._bar = Progress(
                console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar.add_task(escape(self._description), total=self._total)
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class _Lines:
    """For notebooks and logs, where silence cannot be told from a hang."""

    def __init__(self, description: str, total: float | None, advice: str) -> None:
        self._description, self._total, self._advice = description, total, advice
        self._due: float = _LINE_AFTER_SECONDS
        self._earlier = 0.0, 0.0

    def show(self, done: float, seconds: float) -> None:
        if seconds <= (1 - _RECENT) * self._due:
            self._earlier = done, seconds
        if seconds < self._due or (self._total and done >= self._total):
            return
        state = f"still at work after {_duration(seconds)}"
        done_then, then = self._earlier if done > self._earlier[0] else (0.0, 0.0)
        if self._total and done > 0:
            left = (self._total - done) * (seconds - then) / (done - done_then)
            state = f"{done / self._total:.1%} done; at this pace, {_duration(left)} to go"
        print(f"{self._description}: {state}. {self._advice}".rstrip(), file=sys.stderr, flush=True)
        self._due, self._advice = _LINE_SPACING * seconds, ""

    def close(self) -> None:
        pass


def _duration(seconds: float) -> str:
    for unit, length in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
