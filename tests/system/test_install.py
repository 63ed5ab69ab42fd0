"""The package as users get it: installed outside the checkout, and run from a folder of their own."""

import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from urllib.request import urlopen

import pytest

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


@pytest.mark.long
@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_installed_demo_runs_beside_a_users_own_tools_and_sim(source, tmp_path):
    pip, home = [sys.executable, "-m", "pip", "--quiet"], tmp_path / "environment"
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    venv.create(home)
    install = ["--python", home / "bin" / "python", "install", "--no-deps", *tmp_path.glob("*.whl")]
    subprocess.run([*pip, *install], check=True, env=ENVIRONMENT)
    # Lends this environment's dependencies, though not its link to the checkout.
    next(home.glob("lib/*/site-packages")).joinpath("lent.pth").write_text(sysconfig.get_path("purelib"))
    for name in ("tools", "sim", "stream", "onboard"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")

    command = [home / "bin" / "ifsar", "demo", "small", "--no-browser", "--once", "--out", "cloud.csv"]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, **output) as demo:
        address = next(found[0] for line in demo.stdout if (found := re.search(r"http://127\S+/", line)))
        with urlopen(address) as page, urlopen(address + "main.js") as script:
            assert b"<canvas" in page.read()
            assert b"import" in script.read()
        demo.communicate(timeout=300)
    assert demo.returncode == 0
    assert len((tmp_path / "cloud.csv").read_text().splitlines()) > 50
