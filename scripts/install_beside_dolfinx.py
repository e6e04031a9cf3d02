"""Install the package into an environment that has its own DOLFINx, and bring no second MPI.

Run it with that environment's Python. Its arguments go to each `pip install`.
"""

import importlib.util
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
STACK_WHEEL = "dolfinx-solver-real"


def other_dependencies() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needs = [need for need in project["dependencies"] if not need.startswith(STACK_WHEEL)]
    # Asking pip for the extra later would bring the wheel's DOLFINx too.
    needs += project["optional-dependencies"]["formats"]
    # A system's gmsh is often unknown to pip, and PyPI has none for some platforms.
    has_gmsh = importlib.util.find_spec("gmsh") is not None
    return [need for need in needs if not (has_gmsh and need.startswith("gmsh"))]


def pip_install(*words: str) -> None:
    if status := subprocess.call([sys.executable, "-m", "pip", "install", *sys.argv[1:], *words]):
        sys.exit(status)


if __name__ == "__main__":
    if importlib.util.find_spec("dolfinx") is None:
        sys.exit(f"{sys.executable} finds no DOLFINx: activate or load its environment first")
    pip_install(*other_dependencies())
    pip_install("--no-deps", str(ROOT))
    print("Installed. `dfn doctor` checks the stack, the compiler and mpirun.")
