"""What is installed is whole and declared. With KARUSH_DIST naming a folder, so are the archives in it."""

import ast
import os
import shutil
import sys
import tarfile
import tomllib
import zipfile
from importlib import import_module, metadata
from importlib.resources import files
from pathlib import Path, PurePosixPath

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import karush
from support import ROOT, run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SOURCES = ("api", "cli", "engine", "formats")
COMPILED = (".so", ".pyd")
needs_archives = pytest.mark.skipif("KARUSH_DIST" not in os.environ, reason="KARUSH_DIST is not set")


def files_in(*folders):
    found = (path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_file())
    names = (path.relative_to(ROOT).as_posix() for path in found)
    return {name for name in names if "__pycache__" not in name and not name.endswith(COMPILED)}


def installed_name(source):
    return PurePosixPath(source.removeprefix("api/"))


def archive(pattern):
    (path,) = Path(os.environ["KARUSH_DIST"]).glob(pattern)
    return path


def imported_by(*folders):
    names = set()
    for name in (name for name in files_in(*folders) if name.endswith(".py")):
        for node in ast.walk(ast.parse((ROOT / name).read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"karush"}


def test_every_kernel_is_installed_with_its_stub():
    kernels = [installed_name(name) for name in files_in(*SOURCES) if name.endswith(".pyx")]
    assert kernels
    for kernel in kernels:
        module = import_module(".".join(["karush", *kernel.with_suffix("").parts]))
        assert Path(module.__file__).with_name(f"{kernel.stem}.pyi").is_file()
    assert files("karush").joinpath("py.typed").is_file()


def test_what_the_product_imports_is_declared():
    extras = [PROJECT["optional-dependencies"][name] for name in ("pyomo", "plot", "cluster")]
    required = [Requirement(text) for group in (PROJECT["dependencies"], *extras) for text in group]
    assert all(">=" in str(each.specifier) for each in required)
    declared = {canonicalize_name(name) for each in required for name in (each.name, *each.extras)}
    providers = metadata.packages_distributions()
    for name in imported_by(*SOURCES):
        assert declared & set(map(canonicalize_name, providers[name])), name


def test_the_command_solves_a_model_in_another_folder(tmp_path):
    shutil.copy(ROOT / "problems" / "hs071.nl", tmp_path)
    assert run("karush", "-v").stdout == f"Karush {karush.__version__}\n"
    assert "17.014017" in run("karush", "hs071.nl", cwd=tmp_path).stdout


@needs_archives
def test_the_sdist_has_all_that_builds_and_tests_and_no_more():
    with tarfile.open(archive("*.tar.gz")) as sdist:
        names = {member.name.partition("/")[2] for member in sdist if member.isfile()}
    wanted = files_in(*SOURCES, "benchmarks", "docs", "problems", "tests")
    wanted = {name for name in wanted if not name.startswith("problems/results/")}
    wanted |= {"LICENSE", "MANIFEST.in", "PKG-INFO", "README.md", "pyproject.toml", "setup.cfg", "setup.py"}
    assert {name for name in names if not name.startswith("karush.egg-info/")} == wanted


@needs_archives
def test_the_wheel_has_the_package_and_no_more():
    with zipfile.ZipFile(archive("*.whl")) as wheel:
        names = {name for name in wheel.namelist() if not name.endswith("/")}
        record = metadata.PathDistribution(zipfile.Path(wheel, f"karush-{karush.__version__}.dist-info/"))
        assert record.read_text("licenses/LICENSE") == (ROOT / "LICENSE").read_text()
        assert record.metadata["License-Expression"] == "MIT"
        assert [entry.name for entry in record.entry_points] == ["karush"]
    compiled = {name for name in names if name.endswith(COMPILED)}
    held = {name for name in names - compiled if ".dist-info/" not in name}
    held |= {name.partition(".")[0] + ".pyx" for name in compiled}
    assert held == {f"karush/{installed_name(name)}" for name in files_in(*SOURCES) if name[-4:] != ".pxd"}
