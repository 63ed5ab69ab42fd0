"""The points that a tab shows, for saving them."""

from dataclasses import replace

import msgspec
import numpy as np

from onboard.model.points import Cloud, Flag


class Limit(msgspec.Struct, frozen=True):
    """None is no limit. With `low` above `high` it wraps around. A point without a value passes."""

    column: str
    low: float | None
    high: float | None


class Shown(msgspec.Struct, frozen=True):
    limits: tuple[Limit, ...] = ()
    rejected: bool = False

    def of(self, cloud: Cloud) -> Cloud:
        """The rule is that of `Layer.passing` in the page."""
        points = cloud.points
        is_hidden = (points["flags"] & Flag.REJECTED_BY_M3 > 0) & (not self.rejected)
        for each in self.limits:
            if each.column in (points.dtype.names or ()):
                values = points[each.column].astype(np.float64)
                low, high = (
                    -np.inf if each.low is None else each.low,
                    np.inf if each.high is None else each.high,
                )
                is_hidden |= (
                    (values < low) | (values > high) if low <= high else (values < low) & (values > high)
                )
        return replace(cloud, points=points[~is_hidden])
