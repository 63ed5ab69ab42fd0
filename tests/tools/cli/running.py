"""A command line, run in the test's own process."""

import sys

import pytest

from tools.cli.main import main


def exit_code(monkeypatch, line):
    monkeypatch.setattr(sys, "argv", ["ifsar", *line.split()])
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code
