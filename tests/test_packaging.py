"""The package installs whole, and does its main job away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from toolkit import ROOT

pytestmark = pytest.mark.slow

FOLDERS = {"api": "", "envs": "envs/", "policies": "policies/", "runners": "runners/"}
FOLDERS["simmodels"] = "simmodels/"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    for folder in FOLDERS:
        ignored = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(ROOT / folder, tmp_path / "source" / folder, ignore=ignored)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


def install_and_run(requirement, folder):
    site = folder / "site"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, requirement)
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = run(sys.executable, "-c", "import allocgym.envs as e; print(e.__file__)", **options)
    assert found.startswith(str(site))
    command = "run", "cancer", "--replications", 2, "--workers", 1, "--out", "out"
    assert "TS+" in run(sys.executable, site / "bin" / "allocgym", *command, **options)
    assert len(pd.read_csv(folder / "out" / "results.csv")) == 10


def test_a_wheel_built_from_the_sdist_is_whole_and_runs(source, tmp_path):
    expected = {
        f"allocgym/{prefix}{path.relative_to(source / folder).as_posix()}"
        for folder, prefix in FOLDERS.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", source)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == expected
    install_and_run(wheel, tmp_path)


def test_an_install_from_a_git_url_runs(source, tmp_path):
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in (("init",), ("add", "."), ("commit", "--no-gpg-sign", "-m", "Test")):
        run(*git, *command, cwd=source)
    install_and_run(f"git+{source.as_uri()}", tmp_path)
