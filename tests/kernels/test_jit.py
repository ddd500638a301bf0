"""Compiling and caching, each in fresh processes on a copy of the package."""

import compileall
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from skets import ETSForecaster, ThetaForecaster
from tests.support import ROOT, assert_close

VALUES = [3.0, 5.0, 4.0, 6.0, 8.0, 7.0, 9.0, 8.0, 12.0]
FIT = f"import numpy, skets; print(skets.{{}}().fit(numpy.array({VALUES})).predict(1).item())"


@pytest.fixture
def install(tmp_path):
    shutil.copytree(
        ROOT / "skets", tmp_path / "skets", ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path


def start(code, folder, **env):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-W", "error::UserWarning", "-c", code],
        cwd=folder,
        env=inherited | {"PYTHONPATH": str(folder)} | env,
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process):
    text = process.communicate()[0]
    assert process.returncode == 0
    return text.split()


def test_cold_processes_share_a_cache_that_a_changed_callee_voids(install):
    code = FIT.format("ThetaForecaster") + "; print(len(skets.kernels.runs.run.stats.cache_hits))"
    expected = ThetaForecaster().fit(np.array(VALUES)).predict(1).item()
    for process in [start(code, install) for _ in range(3)]:
        assert_close(float(output(process)[0]), expected)
    assert output(start(code, install))[1] == "1"

    callee = install / "skets/kernels/recursion.py"
    source = callee.read_text()
    callee.write_text(source.replace("mean + unit * expected", "2.0 * mean + unit * expected"))
    assert_close(float(output(start(code, install))[0]), 2 * expected)


def test_it_fits_with_no_writable_cache_folder(install):
    # A file in each folder's place blocks even a user who may write anywhere.
    (install / "skets/kernels/__pycache__").touch()
    (blocked := install / "home").touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    found = output(start(FIT.format("ThetaForecaster"), install, **folders))
    assert_close(float(found[0]), ThetaForecaster().fit(np.array(VALUES)).predict(1).item())
    assert not list(install.rglob("*.nbi"))


def test_the_kernels_give_the_same_without_the_compiler(install):
    found = output(start(FIT.format("ETSForecaster"), install, NUMBA_DISABLE_JIT="1"))
    assert_close(float(found[0]), ETSForecaster().fit(np.array(VALUES)).predict(1).item(), 1e-6)


# A small kernel stands in for a fit, which would take seconds to compile.
SMALL = "from skets.kernels.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
CALL = "from skets.kernels.small import double; print(double(21), double.stats.cache_path)"
# A bundler keeps bytecode in an archive of its own: the package's folder is not on the disk.
BUNDLED = """
import importlib.resources, pathlib, sys
sys.frozen, files = True, importlib.resources.files
importlib.resources.files = lambda name: pathlib.Path("absent") if "skets" in name else files(name)
"""


@pytest.mark.parametrize("packing", ["zip", "bytecode", "bundle"])
def test_a_packed_install_compiles_in_memory(install, packing):
    (install / "skets/kernels/small.py").write_text(SMALL)
    (blocked := install / "home").touch()
    env = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    if packing == "zip":
        env["PYTHONPATH"] = shutil.make_archive(str(install / "all"), "zip", install, "skets")
        shutil.rmtree(install / "skets")
    else:
        compileall.compile_dir(install / "skets", legacy=True, quiet=1)
        for source in install.rglob("*.py"):
            source.unlink()
    assert output(start(BUNDLED * (packing == "bundle") + CALL, install, **env)) == ["42", "None"]


MOVED_CLASS = "import numba.core.codegen; del numba.core.codegen.JITCodeLibrary\n"
LATER_NUMBA = """
import numba
numba.version_info = numba.version_info._replace(major=1, minor=0, short=(1, 0))
options = numba.core.cpu.CPUTargetOptions.__mro__[1]
del options._nrt, options.no_cfunc_wrapper
"""


def test_it_fits_on_a_later_numba_whose_private_names_have_moved(install):
    code = MOVED_CLASS + LATER_NUMBA + FIT.format("ThetaForecaster")
    expected = ThetaForecaster().fit(np.array(VALUES)).predict(1).item()
    assert_close(float(output(start(code, install, NUMBA_OPT="0"))[0]), expected)  # for speed


def test_a_tested_version_that_lacks_a_private_name_gets_the_stock_compiler(install):
    (install / "skets/kernels/small.py").write_text(SMALL)
    assert output(start(MOVED_CLASS + CALL, install))[0] == "42"
