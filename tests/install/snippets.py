"""Runs the manual's `sh` and `python` blocks as a reader would: `make check-snippets`.

A block that cannot run here, such as an install or a job for Slurm, is marked `bash` or `py`. Only
its names, keywords and flags are checked. One with a `title="NAME"` is saved as that file.
"""

import ast
import contextlib
import inspect
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import example_files
import pytest
from matplotlib import pyplot

import dfn_fenicsx as dfn
from dfn_fenicsx.cli.arguments import parse_arguments

ROOT = Path(__file__).resolve().parents[2]
# test_manual.py runs the other pages, the README and docs/tutorial.md, in `make test`.
PAGES = sorted(
    {*ROOT.glob("docs/*.md"), ROOT / "meshes" / "README.md"} - {ROOT / "docs/tutorial.md"}
)
# `make` would run the tests themselves, and a clone needs the network.
_LEFT_OUT = ("make ", "git clone ")


def fences(page):
    pattern = r'(?ms)^```(\w*)(?: title="([\w.-]+)")?\n(.*?)^```$'
    return re.findall(pattern, page.read_text(encoding="utf-8"))


def blocks(page, *languages):
    return [(language, code) for language, _, code in fences(page) if language in languages]


def prepare(page, folder):
    example_files.write("".join(code for *_, code in fences(page)), folder)
    for _, title, text in fences(page):
        if title:
            (folder / title).write_text(text, encoding="utf-8")


def run_page(page, folder):
    """All that the blocks print. They run in order, those in Python in one namespace."""
    namespace, printed = {}, []
    pyplot.switch_backend("agg")
    for language, code in blocks(page, "sh", "python"):
        lines = code.splitlines()
        if language == "sh":
            script = [line for line in lines if not line.startswith(_LEFT_OUT)]
            printed.append(_run_shell("\n".join(script), folder))
        else:
            printed.append(_run_python(code, namespace, folder))
    pyplot.close("all")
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


def _pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@_pages_with("sh", "python")
def test_a_page_runs(page, tmp_path):
    prepare(page, tmp_path)
    print(printed := run_page(page, tmp_path))
    if page.name.startswith("tutorial"):
        assert [shown for _, shown in blocks(page, "text") if shown not in printed] == []


@_pages_with("py")
def test_python_that_is_only_shown_has_the_right_arguments(page):
    for _, code in blocks(page, "py"):
        for call in ast.walk(ast.parse(code)):
            if isinstance(call, ast.Call) and re.fullmatch(r"dfn\.\w+", ast.unparse(call.func)):
                keywords = {one.arg: None for one in call.keywords if one.arg}
                inspect.signature(getattr(dfn, call.func.attr)).bind_partial(*call.args, **keywords)


@_pages_with("bash")
def test_commands_that_are_only_shown_have_the_right_flags(page):
    for _, code in blocks(page, "bash"):
        subprocess.run(["bash", "-n", "-c", code], check=True)
        for words in re.findall(r"(?m)(?:^ *|-n \d+ )dfn (.*)", code.replace("\\\n", "")):
            parse_arguments(shlex.split(words, comments=True))
