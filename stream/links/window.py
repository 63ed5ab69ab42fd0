"""What one connection has under way: sent, and not acknowledged yet."""

from collections import defaultdict, deque


class Window:
    """Positions count pulses on the pulse link, and messages in each lane of the downlink."""

    def __init__(self) -> None:
        self.messages = 0
        self.size = 0
        """In the unit that credit is given in."""
        self._positions: defaultdict[int, int] = defaultdict(int)
        self._under_way: defaultdict[int, deque[tuple[int, int]]] = defaultdict(deque)

    def position(self, lane: int = 0) -> int:
        """Where sending goes on."""
        return self._positions[lane]

    def sent(self, end: int, size: int, lane: int = 0) -> None:
        self._positions[lane] = end
        self._under_way[lane].append((end, size))
        self.messages += 1
        self.size += size

    def acknowledge(self, end: int, lane: int = 0) -> None:
        self._positions[lane] = max(self._positions[lane], end)
        under_way = self._under_way[lane]
        while under_way and under_way[0][0] <= end:
            self.messages -= 1
            self.size -= under_way.popleft()[1]
