"""A histogram for each output time, of bounded size, that can be merged with another."""

from dataclasses import dataclass

import numpy as np

from sbmlstoch.arguments import Floats, Integers

MOST_COUNTS = 2**14
"""Whole numbers have a bin each while they span no more than this."""
_MOST_FRACTIONAL_BINS = 2**10


@dataclass(frozen=True, eq=False)
class Histogram:
    """Bin i of a time starts at `(floor(low / width) + i) * width`. Widths are powers of two."""

    low: Floats
    high: Floats
    whole: bool
    widths: Floats
    tallies: Floats
    """(times, bins)"""

    @classmethod
    def of(cls, values: Floats) -> "Histogram":
        """Of finite values, as (times, runs)."""
        whole = bool((values == np.rint(values)).all())
        return cls._binned(values.min(axis=1), values.max(axis=1), whole, values, None)

    @classmethod
    def _binned(
        cls, low: Floats, high: Floats, whole: bool, values: Floats, weights: Floats | None
    ) -> "Histogram":
        if whole:
            least = np.maximum((high - low) / MOST_COUNTS, 1)
        else:
            least = np.maximum((high - low) / _MOST_FRACTIONAL_BINS, np.spacing(np.abs(high)))
        widths = 2 ** np.ceil(np.log2(least))
        starts = np.floor(low / widths)
        bins = int((np.floor(high / widths) - starts).max()) + 1
        scaled = values if (widths == 1).all() and whole else np.floor(values / widths[:, None])
        places = (scaled - starts[:, None]).astype(np.int64)
        places += bins * np.arange(len(low))[:, None]
        flat = None if weights is None else weights.ravel()
        tallies = np.bincount(places.ravel(), flat, bins * len(low)).astype(float)
        return cls(low, high, whole, widths, tallies.reshape(len(low), bins))

    def merged(self, other: "Histogram") -> "Histogram":
        return self._binned(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.whole and other.whole,
            np.hstack([self.edges, other.edges]),
            np.hstack([self.tallies, other.tallies]),
        )

    @property
    def edges(self) -> Floats:
        """The least value that each bin may hold."""
        low, high, widths = self.low[:, None], self.high[:, None], self.widths[:, None]
        edges: Floats = (np.floor(low / widths) + np.arange(self.tallies.shape[1])) * widths
        return np.clip(edges, low, high)

    @property
    def resolution(self) -> float:
        """How far a value may lie above the edge of its bin."""
        if self.whole and (self.widths == 1).all():
            return 0.0
        return float(np.where(self.low < self.high, self.widths, 0).max())

    def quantiles(self, levels: Floats) -> Floats:
        """(levels, times): the edge of the first bin at which each share is reached."""
        reached = np.cumsum(self.tallies, axis=1)
        ranks = np.maximum(levels * reached[0, -1], 1)
        places: Integers = np.array([np.searchsorted(row, ranks) for row in reached])
        return np.take_along_axis(self.edges, places, axis=1).T
