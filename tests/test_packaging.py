"""The wheel, the dependency lists and `crlb lab`."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml

from crlb_lab import bundle
from crlb_lab.commands.cli import main

PROJECT = tomllib.loads((bundle.ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("environment.yml", []),
        ("binder/environment.yml", ["numpy", "scipy", "matplotlib", "sympy"]),
    ],
)
def test_the_conda_lists_are_the_projects(name, held):
    constraints = (bundle.ROOT / "constraints.txt").read_text()
    wanted = ["python=3.11", "pip"]  # ">=3.11" gives Binder 3.10
    for requirement in PROJECT["dependencies"]:
        package = requirement.partition(">=")[0]
        if package in held:
            # Of two pins, the first is for Python 3.11.
            series = re.findall(rf"^{package}==(\d+\.\d+)", constraints, re.M)[0]
            requirement = f"{package}={series}"
        wanted.append(requirement.replace("matplotlib", "matplotlib-base"))
    assert yaml.safe_load((bundle.ROOT / name).read_text())["dependencies"] == wanted


def test_every_dependency_is_pinned():
    pinned = re.findall(r"^([\w-]+)==", (bundle.ROOT / "constraints.txt").read_text(), re.M)
    wanted = sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
    assert {re.split("[>=]", name)[0] for name in wanted} <= set(map(str.lower, pinned))


def test_binder_opens_a_notebook_that_exists():
    script = bundle.ROOT / "binder" / "postBuild"
    assert os.access(script, os.X_OK)
    assert (
        bundle.ROOT / re.findall(r'/lab/tree/(.*)"', script.read_text())[0] == bundle.notebooks()[0]
    )


def test_the_wheel_alone_reproduces_a_figure_and_copies_the_notebooks(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=bundle.ROOT, check=True, capture_output=True)
    site, empty = tmp_path / "site", tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    empty.mkdir()

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=empty, env=environment, text=True)

    assert str(site) in run("-c", "from crlb_lab import bundle; print(bundle.NOTEBOOKS)")
    assert (site / bundle.CDL_D.relative_to(bundle.ROOT)).exists()
    assert "matches the published numbers" in run("-m", "crlb_lab", "reproduce", "fig5")
    assert f"copied {len(bundle.notebooks())} " in run("-m", "crlb_lab", "lab", "--copy-only")


def test_the_core_works_copied_with_its_support_folder(tmp_path):
    shutil.copytree(bundle.ROOT / "crlb_support", tmp_path / "crlb_support")
    shutil.copy(bundle.ROOT / "crlb_core.py", tmp_path)
    script = (
        "import doctest, sys; sys.modules.update(crlb_lab=None, matplotlib=None, joblib=None);"
        "import crlb_core, crlb_support; print(crlb_core.__file__, crlb_support.__path__[0]);"
        "print(doctest.testmod(crlb_core).failed)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.split() == [str(tmp_path / "crlb_core.py"), str(tmp_path / "crlb_support"), "0"]


def test_lab_restores_what_is_missing_and_keeps_edits(tmp_path):
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    edited, deleted = sorted(tmp_path.iterdir())[:2]
    edited.write_text("mine")
    deleted.unlink()
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    assert edited.read_text() == "mine"
    assert deleted.read_bytes() == bundle.notebooks()[1].read_bytes()


def test_help_loads_no_heavy_library():
    script = (
        "import contextlib, sys; from crlb_lab.commands.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['bound', '--help'])\n"
        "print('loaded:', sorted({'numpy', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    assert "loaded: []" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_no_module_imports_anothers_private_name():
    sources = [bundle.ROOT / "crlb_core.py", *bundle.ROOT.glob("crlb_*/**/*.py")]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_bytes()))]
    imported = [name.name for n in nodes if isinstance(n, ast.ImportFrom) for name in n.names]
    assert imported and [name for name in imported if name.startswith("_")] == []
