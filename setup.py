"""Compile the Cython kernels. KARUSH_DEBUG=1 builds them with bounds checks and assertions."""

import os
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DEBUG = os.environ.get("KARUSH_DEBUG") == "1"
BUILD = Path("build", "debug" if DEBUG else "release")
FOLDERS = [Path("engine"), Path("formats")]


def sources(pattern: str) -> list[Path]:
    return sorted(path for folder in FOLDERS for path in folder.rglob(pattern))


def stage_declarations() -> Path:
    """Lay the .pxd files out under their import names, which is where `cimport` looks."""
    include = BUILD / "include"
    for source in [*sources("*.pxd"), *sources("__init__.py")]:
        target = include / "karush" / source
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)
    (include / "karush" / "__init__.py").touch()
    return include


def packages() -> list[str]:
    """`api` is the package itself, and the other folders lie within it."""
    folders = [path.parent for top in ("api", "cli", *FOLDERS) for path in Path(top).rglob("__init__.py")]
    return sorted(".".join(["karush", *folder.parts[folder.parts[0] == "api" :]]) for folder in folders)


def compiler_flags(compiler: str) -> list[str]:
    """No fast-math: a NaN is how a kernel reports a domain error. Only ldl/dense.pxd fuses a * b + c."""
    if compiler == "msvc":
        # Without /Zc, __cplusplus says 1997. /fp:precise fuses nothing, from Visual Studio 2022 on.
        standard = ["/std:c++17", "/Zc:__cplusplus", "/fp:precise"]
        return standard + ["/Od", "/UNDEBUG"] * DEBUG
    standard = ["-std=c++17", "-g0", "-ffp-contract=off"]  # Apple's clang would take C++98, and fuse
    if DEBUG:
        return [*standard, "-O0", "-UNDEBUG", "-D_GLIBCXX_ASSERTIONS"]
    return [*standard, "-O3", "-fno-math-errno", "-fno-trapping-math"]


def kernels() -> list[Extension]:
    macros = ["_USE_MATH_DEFINES"] * (sys.platform == "win32") + ["CYTHON_WITHOUT_ASSERTIONS"] * (not DEBUG)
    return [
        Extension(
            ".".join(["karush", *path.with_suffix("").parts]),
            [path.as_posix()],
            language="c++",
            define_macros=[(name, None) for name in macros],
        )
        for path in sources("*.pyx")
    ]


def translated(modules: list[Extension]) -> list[Extension]:
    return cythonize(
        modules,
        build_dir=str(BUILD / "generated"),
        include_path=[str(stage_declarations())],
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )


class BuildKernels(build_ext):
    """Cython runs here, so that making an sdist or reading the metadata translates nothing."""

    def build_extensions(self) -> None:
        generated = {module.name: module.sources for module in translated(self.extensions)}
        for module in self.extensions:
            module.sources = generated[module.name]
            module.extra_compile_args = compiler_flags(self.compiler.compiler_type)
        super().build_extensions()


if __name__ == "__main__":
    setup(
        packages=packages(),
        ext_modules=kernels(),
        cmdclass={"build_ext": BuildKernels},
        options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
    )
