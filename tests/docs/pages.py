"""The manual's pages and their code blocks.

Blocks marked `sh` and `python` are run. Those marked `shell` need a network, other data or a long time.
A block whose first line is a comment that starts with a file name is saved under that name.
"""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """(language, text) in order."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def lines(block):
    return block.replace("\\\n", " ").strip().splitlines()
