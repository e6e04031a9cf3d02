"""Runs a page's `sh` and `python` blocks as a reader would. As a script, it takes pages."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

# `make` would run the tests themselves, and a clone needs the network.
_LEFT_OUT = ("make ", "git clone ")


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in found if language in languages]


def run_page(page, folder):
    """All that the blocks print. They run in order, those in Python in one namespace."""
    namespace, printed = {}, []
    for language, code in blocks(page, "sh", "python"):
        lines = code.splitlines()
        if language == "sh":
            script = [line for line in lines if not line.startswith(_LEFT_OUT)]
            printed.append(_run_shell("\n".join(script), folder))
        else:
            printed.append(_run_python(code, namespace, folder))
    return "".join(printed)


def _run_shell(script, folder):
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=500,
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def _run_python(code, namespace, folder):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, namespace)
    return output.getvalue()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}:\n{run_page(Path(name).resolve(), scratch)}", flush=True)
