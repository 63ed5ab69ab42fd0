"""The independent generators in ../shared/acceptance, and the flights that they write, once a run."""

import fcntl
import importlib
import sys
from dataclasses import replace

import numpy as np

from tests.onboard.scenes import xyz


class Acceptance:
    def __init__(self, shared, folder):
        self._source, self._folder = shared / "acceptance", folder

    def module(self, name):
        writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        sys.path.insert(0, str(self._source))
        try:
            return importlib.import_module(name)
        finally:
            sys.path.remove(str(self._source))
            sys.dont_write_bytecode = writes

    def flight(self, name, seed=1, *, tag="", changes=None, **options):
        """The folder of one of fly.py's flights. One with `changes` needs a `tag` of its own."""
        folder = self._folder / "-".join(map(str, (name, seed, tag, *options.values())))
        with (self._folder / "flights.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # The workers of one run share the folder.
            if not (folder / "truth.npz").exists():
                fly = self.module("fly")
                fly.write(replace(fly.FLIGHTS[name], **changes or {}), folder, seed, **options)
        return folder

    def score(self, folder, points):
        return self.module("score").score(np.load(folder / "truth.npz"), xyz(points))
