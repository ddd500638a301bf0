"""Run a script or a tool in the project's own environment, which is set up when needed.

    python3 examples/run.py examples/quickstart.py
    python3 examples/run.py pytest
    python3 examples/run.py mkdocs build

It needs only Python. The benchmarks get a second environment, since their peers pin old pandas.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def environment(folder: Path, extras: str) -> Path:
    """Return the environment's Python, installing the project if its requirements changed."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = folder / "installed"
    if not (stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing skets[{extras}] into {folder}, which takes a minute or two.", flush=True)
        venv.create(folder, with_pip=True, clear=True)
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
        subprocess.run([*install, "--editable", f"{ROOT}[{extras}]"], check=True)
        # pip would make the bytecode on one core. Like pip, pass over files that do not compile.
        subprocess.run([python, "-W", "ignore", "-m", "compileall", "-qq", "-j", "0", folder])
        stamp.write_text(wanted)
    return python


def main(arguments: list[str]) -> int:
    if not arguments:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("skets needs Python 3.11 or later.")
    if "benchmarks" in Path(arguments[0]).parts:
        python = environment(ROOT / ".venv-bench", "bench")
    else:
        python = environment(ROOT / ".venv", "test,lint,docs")
    if arguments[0].endswith(".py"):
        return subprocess.run([python, *arguments]).returncode
    return subprocess.run([python, "-m", *arguments], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
