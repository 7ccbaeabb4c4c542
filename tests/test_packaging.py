"""The package as users get it: from a wheel, from a git URL, and outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import urllib.request
import zipfile
from pathlib import Path

import pytest
from support import ROOT, SCENARIOS

import netdesign

SOURCES = {
    "netdesign": "netdesign",
    "models": "netdesign/models",
    "optimizers": "netdesign/optimizers",
}


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def uv():
    if not (found := shutil.which("uv")):
        pytest.skip("building and installing needs uv")
    return found


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in (*SOURCES, "scenarios"):
        shutil.copytree(
            ROOT / name,
            folder / name,
            ignore=shutil.ignore_patterns("__pycache__", *["results"] * (name == "scenarios")),
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run("git", *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(uv, repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(uv, "build", "--wheel", "--python", sys.executable, "--out-dir", folder, repository)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_module_and_template_and_no_data(wheel):
    expected = {
        f"{installed}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, installed in SOURCES.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {
        name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name
    } == expected


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_a_scenario(origin, uv, wheel, repository, tmp_path):
    source, target = wheel if origin == "wheel" else f"git+{repository.as_uri()}", tmp_path / "site"
    run(uv, "pip", "install", "--python", sys.executable, "--no-deps", "--target", target, source)
    (tmp_path / "models.py").write_text("raise RuntimeError('a user module was imported')")
    # Without `site`, the dependencies are found but the editable install of the checkout is not.
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(target), *site.getsitepackages()]),
    }
    python = {"cwd": tmp_path, "env": environment}
    where = run(
        sys.executable, "-S", "-c", "import netdesign.models as m; print(m.__file__)", **python
    )
    assert Path(where.strip()).is_relative_to(target)
    quick = [
        "--set",
        "design.add=8",
        "--set",
        "optimizer.effort=0.05",
        "--set",
        "targets.count=100",
        "--workers",
        "1",
    ]
    scenario = SCENARIOS / "new_network" / "scenario.toml"
    run(sys.executable, "-S", "-m", "netdesign", "run", scenario, "--out", "out", *quick, **python)
    assert (
        json.loads((tmp_path / "out" / "summary.json").read_text())["design"]["counts"]["add"] == 8
    )
    assert "<svg" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    if origin == "wheel":
        explore = [sys.executable, "-S", "-m", "netdesign", "explore", scenario, "--no-browser"]
        with subprocess.Popen(explore, stdout=subprocess.PIPE, text=True, **python) as server:
            try:
                address = server.stdout.readline().split()[-1]
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                for path, word in {"": b"explorer.js", "leaflet.js": b"Leaflet"}.items():
                    assert word in direct.open(address + path).read()
                assert json.load(direct.open(f"{address}api/state"))["name"] == "Plan A"
            finally:
                server.terminate()


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(netdesign, name).__doc__ for name in netdesign.__all__)


def test_help_loads_no_numerical_library():
    heavy = {"numpy", "pandas", "pydantic", "rich"}
    code = f"import sys, netdesign.cli; print(*{heavy} & set(sys.modules))"
    assert not run(sys.executable, "-c", code).strip()
