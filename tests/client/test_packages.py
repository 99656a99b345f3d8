"""pgsnakes installed outside the checkout. Its dependencies are those of the interpreter that runs the tests."""

import os
import pwd
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

from pgsnakes import __version__
from pgsnakes._postgres.extension.sources import current_sources

CHECKOUT = Path(__file__).resolve().parents[2]
WHERE_FROM = "from pgsnakes._postgres.extension.sources import *; print(sql_root(), current_sources().digest)"


def pip(command, *arguments):
    offline = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"
    subprocess.run([sys.executable, "-m", "pip", command, *offline, *map(str, arguments)], check=True, umask=0o022)


@pytest.fixture
def folder():
    """One that a plain user can reach, unlike tmp_path."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        os.chmod(name, 0o755)
        yield Path(name)


def run(site, *command, home=None, **identity):
    environment = {"PATH": "/usr/bin:/bin", "PYTHONPATH": str(site)} | ({"HOME": str(home)} if home else {})
    done = subprocess.run(
        [sys.executable, *map(str, command)], env=environment, cwd=home or site, capture_output=True, **identity
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def assert_complete(site):
    assert run(site, "-c", WHERE_FROM).split() == [str(site / "pgsnakes/_postgres/extension"), current_sources().digest]


def plain_user():
    """How root runs this interpreter as `nobody`. Empty for a plain user, and where that account cannot reach it."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    identity = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
    try:
        subprocess.run([sys.executable, "-c", "import typer"], cwd="/", env={}, check=True, **identity)
    except (PermissionError, subprocess.CalledProcessError):
        return {}
    return identity


def test_the_package_has_the_version_of_the_code():
    assert tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"] == __version__


def test_demo_and_adapt_run_from_a_wheel(folder):
    site, home, identity = folder / "site", folder / "home", plain_user()
    pip("wheel", "--wheel-dir", folder, CHECKOUT)
    pip("install", "--target", site, *folder.glob("*.whl"))
    assert_complete(site)

    home.mkdir(mode=0o700)
    os.chown(home, identity.get("user", -1), identity.get("group", -1))
    program = site / "bin" / "pgsnakes"
    assert "after" in run(site, program, "demo", "--data", "village", home=home, **identity)
    assert (home / "pgsnakes-demo.png").exists()
    inputs = "village/roads.gpkg", "--dtm", "village/dtm.tif"
    run(site, program, "adapt", *inputs, "--output", "out.gpkg", home=home, **identity)
    assert (home / "out.gpkg").exists()
    assert not list(home.rglob("postmaster.pid"))


def test_a_git_url_gives_the_same_package(folder):
    repository = folder / "repository"
    for name in ("adapter", "plpython", "sql", "migrations"):
        shutil.copytree(CHECKOUT / name, repository / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, repository)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message=Copy the working tree"]):
        subprocess.run([*git, *command], cwd=repository, check=True)
    pip("install", "--target", folder / "site", f"git+{repository.as_uri()}")
    assert_complete(folder / "site")
