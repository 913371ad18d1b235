"""Builds the library with cargo, and puts it in the Python package. With VORAY_MPI=1 it is built with MPI."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent


class BuildWithCargo(build_py):
    def run(self) -> None:
        super().run()
        cargo = shutil.which(os.environ.get("CARGO", "cargo"))
        if cargo is None:
            raise SystemExit("voray is built with cargo, which is not on PATH; install Rust 1.89 or later")
        command = [cargo, "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
        command += ["--features=mpi"] if os.environ.get("VORAY_MPI") == "1" else []
        messages = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
        built = [Path(name) for message in messages for name in json.loads(message).get("filenames", [])]
        library = next(path for path in built if path.name in ("libvoray.so", "libvoray.dylib"))
        shutil.copy(library, Path(self.build_lib, "voray"))


class WithLibrary(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class AnyPython(bdist_wheel):
    """The library is loaded by ctypes, so one wheel serves every Python on a platform."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    version=re.findall(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(encoding="utf-8"), re.MULTILINE)[0],
    distclass=WithLibrary,
    cmdclass={"build_py": BuildWithCargo, "bdist_wheel": AnyPython},
    # build/ itself is the Makefile's.
    options={"build": {"build_base": "build/python"}},
)
