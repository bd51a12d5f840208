"""Compiled kernels are kept, renewed and done without, in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamfuse_kernels

_PROGRAM = """
import logging
from streamfuse.util.compiling import announce_compiling
from streamfuse_kernels.trial import answer
logging.basicConfig(level="INFO")
announce_compiling()
print(answer())
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "streamfuse_kernels"
    shutil.copytree(Path(streamfuse_kernels.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "numbers.py").write_text("ONE = 1\n")
    (copy / "other.py").write_text("from . import (\n    numbers,\n)\nNUMBER = numbers.ONE\n")
    trial = "from .jit import kernel\nfrom .other import NUMBER\n@kernel\ndef answer():\n    return NUMBER\n"
    (copy / "trial.py").write_text(trial)
    return copy


def run(package, prelude=""):
    """The kernel's answer, and whether the process said that it compiled."""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(package.parent / "user")
    command = [sys.executable, "-B", "-c", f"{prelude}\n{_PROGRAM}"]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True)
    return int(done.stdout), "Compiling" in done.stderr


def test_a_second_run_compiles_nothing_until_a_source_that_it_imports_changes(package):
    assert run(package) == (1, True)
    (package / "unrelated.py").write_text("ONE = 3\n")
    assert run(package) == (1, False)
    (package / "numbers.py").write_text("ONE = 2\n")
    assert run(package) == (2, True)
    assert len(list(package.rglob("*.kernel"))) == 1


def test_kernels_import_each_other_only_by_relative_names_which_the_cache_follows():
    sources = [path.read_text() for path in Path(streamfuse_kernels.__file__).parent.rglob("*.py")]
    assert not re.search(r"^ *(from|import) streamfuse", "\n".join(sources), re.MULTILINE)


@pytest.mark.full
def test_a_damaged_file_is_replaced(package):
    run(package)
    [stored] = package.rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:100])
    assert [run(package), run(package)] == [(1, True), (1, False)]


@pytest.mark.full
def test_an_install_folder_that_takes_no_cache(package):
    (package / "__pycache__").touch()  # a file in the folder's place stops even root
    assert [run(package), run(package)] == [(1, True), (1, False)]
    shutil.rmtree(package.parent / "user")
    (package.parent / "user").touch()
    assert run(package) == (1, True)


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.environment as e; e._rebuild_env.__qualname__ = e._rebuild_env.__name__ = 'moved'\n"
        "e.moved = e._rebuild_env; del e._rebuild_env\n"
        "e.Environment.__reduce__ = lambda self: (e.moved, (self.globals.get('__name__'), self.consts, self.env_name))",
        "import numba.core.caching as c; load = c.Cache._load_overload; del c.Cache._load_overload\n"
        "c.Cache.load_overload = lambda self, signature, context: context.refresh() or load(self, signature, context)",
    ],
    ids=["an import is gone", "a method is gone"],
)
def test_numbas_own_cache_serves_when_its_private_interface_changes(package, change):
    assert [run(package, change), run(package, change)] == [(1, True), (1, False)]
    assert list(package.rglob("*.nbi"))
    assert not list(package.rglob("*.kernel"))
