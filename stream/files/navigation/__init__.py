"""Navigation logs: where the platform was, and how it was turned. See docs/navigation.md."""

from stream.files.navigation.log import NavigationLog, open_navigation
from stream.files.navigation.table import NavigationTable

__all__ = ["NavigationLog", "NavigationTable", "open_navigation"]
