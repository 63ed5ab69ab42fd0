"""What one connection has under way: sent, and not acknowledged yet."""

import math
import time
from collections import defaultdict, deque


class Window:
    """Positions count pulses on the pulse link, and messages in each lane of the downlink."""

    def __init__(self) -> None:
        self.messages = 0
        self.size = 0
        """In the unit that credit is given in."""
        self.round_trip_s = 0.0
        """The shortest that an acknowledgment has taken, or 0 before the first."""
        self.moved_s = time.monotonic()
        """When something was last sent or acknowledged."""
        self._positions: defaultdict[int, int] = defaultdict(int)
        self._under_way: defaultdict[int, deque[tuple[int, int, float]]] = defaultdict(deque)

    def position(self, lane: int = 0) -> int:
        """Where sending goes on."""
        return self._positions[lane]

    def sent(self, end: int, size: int, lane: int = 0) -> None:
        self._positions[lane] = end
        self.moved_s = time.monotonic()
        self._under_way[lane].append((end, size, self.moved_s))
        self.messages += 1
        self.size += size

    def skip_to(self, end: int, lane: int) -> None:
        self._positions[lane] = end

    def acknowledge(self, end: int, lane: int = 0) -> None:
        self._positions[lane] = max(self._positions[lane], end)
        under_way = self._under_way[lane]
        while under_way and under_way[0][0] <= end:
            (_, size, sent_s), self.moved_s = under_way.popleft(), time.monotonic()
            self.messages -= 1
            self.size -= size
            self.round_trip_s = min(self.round_trip_s or math.inf, self.moved_s - sent_s)
