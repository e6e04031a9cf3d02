"""The tests that are marked `long`, which `make test` leaves out. Most run on several ranks.

This starts no MPI itself, since the tests start their own ranks.
"""

import subprocess
import sys
from pathlib import Path

from comparison.runner import MET, MISSED, ROOT


def main(folder: Path) -> int:
    command = [sys.executable, "-m", "pytest", "-m", "long", "--disable-warnings"]
    status = subprocess.run(command, cwd=ROOT, check=False).returncode
    verdict = f"{MISSED if status else MET}The long tests pass: pytest's exit status is {status}"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "report.md").write_text(verdict + "\n", encoding="utf-8")
    print(verdict)
    return 3 if status else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/long_tests")))
