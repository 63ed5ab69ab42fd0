"""The manual's pages and their code blocks.

Blocks marked `sh` and `python` are run. Those marked `shell` need a network, a cluster or a long time.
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
