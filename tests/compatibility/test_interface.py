import subprocess
import sys
from collections import defaultdict

from tests.compatibility.interface import PINNED, commands, interface, visible


def test_nothing_that_was_released_is_gone():
    assert sorted(set(PINNED.read_text().splitlines()) - set(interface())) == []


def test_all_that_is_offered_is_pinned():
    assert sorted(set(interface()) - set(PINNED.read_text().splitlines())) == []


def options():
    return [
        (name, each)
        for name, command in commands()
        for each in visible(command)
        if each.param_type_name == "option"
    ]


def test_every_option_is_explained_and_shows_what_it_takes():
    assert [
        (name, each.opts) for name, each in options() if not (each.help and (each.is_flag or each.metavar))
    ] == []


def test_an_option_takes_the_same_in_every_command():
    takes = defaultdict(set)
    for name, each in options():
        if (name, each.opts[0]) != ("ifsar tomo", "--cell"):  # Released before height maps had cells.
            takes[each.opts[0]].add((each.metavar or "").partition(".")[0])
    assert {flag for flag, kinds in takes.items() if len(kinds) > 1} <= {"--out", "--json"}


def test_help_loads_none_of_the_heavy_libraries():
    script = "import sys, tools.cli.main as main; main.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "numba", "scipy", "zmq"}.isdisjoint(loaded)
