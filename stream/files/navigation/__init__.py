"""Navigation logs: where the platform was, and how it was turned. See docs/navigation.md."""

from stream.files.navigation.csv_writer import write_navigation_csv
from stream.files.navigation.log import NavigationLog, NoFixesError, open_navigation
from stream.files.navigation.table import NavigationTable

__all__ = ["NavigationLog", "NavigationTable", "NoFixesError", "open_navigation", "write_navigation_csv"]
