"""The package as it is shipped: a wheel built from the sdist, installed outside the checkout."""

import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import CONFIG, ROOT


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The bin folder of a new environment. It borrows the dependencies, so that the test needs no network."""
    folder = tmp_path_factory.mktemp("install")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    venv.create(folder / "venv")
    python = folder / "venv/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *folder.glob("*.whl"), cwd=folder)
    [packages] = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-c", "import daemon; print(daemon.__file__)", cwd=folder).startswith(str(packages))
    return python.parent


def test_the_demo_runs_and_leaves_nothing_behind(installed, tmp_path):
    assert "CBMP" in run(installed / "aofd", "demo", "--cycles", 3, "--period", 0.5, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_init_writes_examples_that_work(installed, tmp_path):
    run(installed / "aofd", "init", cwd=tmp_path)
    assert (tmp_path / "config/europe.toml").read_bytes() == (CONFIG / "europe.toml").read_bytes()
    assert "140.00" in run(installed / "aofd", "solve", "config/case.json", cwd=tmp_path)
    run(installed / "aofd", "clear", "day-ahead", "config/jobs/day-ahead", "--out", "out", cwd=tmp_path)
    assert list(tmp_path.glob("out/*.html"))


def test_init_overwrites_nothing(installed, tmp_path):
    (tmp_path / "europe.toml").write_text("mine")
    done = subprocess.run([installed / "aofd", "init", tmp_path], capture_output=True, text=True)
    assert (done.returncode, "europe.toml: exists and differs" in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
