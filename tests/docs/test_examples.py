"""Runs each page's blocks in order, in one folder, as a reader would."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from tests.docs.pages import PAGES, blocks, lines
from tests.system.rig import IFSAR
from tools.cli.children import free_endpoints

PATIENCE_S = 600


class Reader:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.endpoints, self.background = folder, stack, {}, []

    def follow(self, kind, block):
        block = re.sub(
            r"tcp://127\.0\.0\.1:\d+",
            lambda used: self.endpoints.setdefault(used[0], *free_endpoints(1)),
            block,
        )
        if named := re.match(r"# (\w+\.\w+)\b", block):
            (self.folder / named[1]).write_text(block)
        elif kind == "python":
            self.finish(self.start([sys.executable, "-c", block]))
        elif kind == "sh":
            for line in lines(block):
                self.type(shlex.split(line, comments=True))
            while self.background:
                self.finish(self.background.pop())

    def type(self, words):
        program = {"ifsar": IFSAR, "python": [sys.executable]}.get(words[0], words[:1])
        process = self.start([*program, *(word for word in words[1:] if word != "&")])
        if words[-1] == "&":
            self.background.append(process)
        elif words[1] in ("view", "demo", "ground") and "--once" not in words:
            address = next(found[0] for line in process.stdout if (found := re.search(r"http://\S+/", line)))
            with urlopen(address) as page:
                assert b"<canvas" in page.read()
            process.send_signal(signal.SIGTERM)
            self.finish(process)
        else:
            self.finish(process)

    def start(self, command):
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = subprocess.Popen(command, cwd=self.folder, env=os.environ | {"BROWSER": "true"}, **output)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def finish(self, process):
        said, _ = process.communicate(timeout=PATIENCE_S)
        assert process.returncode == 0, f"{process.args}\n{said}"


@pytest.mark.long
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run(page, tmp_path):
    with ExitStack() as stack:
        reader = Reader(tmp_path, stack)
        for kind, block in blocks(page):
            reader.follow(kind, block)
