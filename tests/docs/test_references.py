import re
import shlex

import pytest

from tests.compatibility.interface import commands
from tests.docs.pages import PAGES, ROOT, blocks, lines

FLAGS = {
    name: {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
    for name, command in commands()
}
FILE_COMMENTS = ("ifsar platforms", "ifsar origin")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def quoted(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    in_blocks = [line for kind, block in blocks(page) if kind in ("sh", "shell") for line in lines(block)]
    return [each.replace("\n", " ") for each in re.findall(r"`([^`]+)`", text)] + in_blocks


@each_page
def test_commands_options_and_tests_that_it_names_exist(page):
    for line in quoted(page):
        if line.startswith("ifsar ") and line not in FILE_COMMENTS:
            words = shlex.split(line, comments=True)
            name = next(each for n in (3, 2, 1) if (each := " ".join(words[:n])) in FLAGS)
            assert name != "ifsar" or words[1] in ("COMMAND", "--version", "--help"), line
            assert {word for word in words if word.startswith("--")} <= FLAGS[name], line
        elif line.startswith("--"):
            assert any(line.split()[0] in flags for flags in FLAGS.values()), line
        for path in re.findall(r"\btests/[\w/.-]+", line):
            assert (ROOT / path).exists(), line


@each_page
def test_its_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
