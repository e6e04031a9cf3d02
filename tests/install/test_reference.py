"""The API reference is made from docstrings, so they must leave nothing out."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest

import dfn_fenicsx as dfn

PAGES = [*(Path(__file__).resolve().parents[2] / "docs").glob("api*.md")]
LISTED = [name for page in PAGES for name in re.findall(r"(?m)^::: (\S+)", page.read_text())]
# Users get these from the package, and never call them.
NOT_CALLED = {"Cell", "Fit", "Optimum", "Result", "TapedResult"}


def own_classes(kind):
    return [one for one in kind.__mro__ if one.__module__.startswith(dfn.__name__)]


def entries(*described):
    """The names under `Args:` and `Attributes:`."""
    text = "\n".join(inspect.cleandoc(one.__doc__ or "") for one in described)
    return set(re.findall(r"(?m)^    \**(\w+): ", text))


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self"}


def attributes(kind):
    """Those that have no docstring of their own."""
    names = set()
    for one in own_classes(kind):
        names |= set(inspect.get_annotations(one))
        if "__init__" in vars(one) and not hasattr(one, "__dataclass_fields__"):
            names |= set(
                re.findall(r"self\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(one.__init__))
            )
    return names


def gaps(kind):
    # The page shows a base's docstring only if it lists that base too.
    named = entries(kind, *(one for one in kind.__bases__ if one.__name__ in dfn.__all__))
    wanted = attributes(kind)
    if kind.__name__ not in NOT_CALLED and inspect.isfunction(kind.__init__):
        wanted |= arguments(kind.__init__)
    for name, member in {
        x: y for one in own_classes(kind)[::-1] for x, y in vars(one).items()
    }.items():
        if inspect.isfunction(member) and (name[0] != "_" or name == "__getitem__"):
            yield from (f"{name}({one})" for one in arguments(member) - entries(member))
        if hasattr(member, "__get__") and not member.__doc__:
            wanted.add(name)
    yield from (name for name in wanted - named if name[0] != "_")


def test_the_reference_lists_every_public_name():
    assert {f"dfn_fenicsx.{name}" for name in dfn.__all__} - set(LISTED) == set()


@pytest.mark.parametrize("path", LISTED)
def test_a_docstring_gives_every_argument_and_member(path):
    public = pydoc.locate(path)
    assert public.__doc__
    missing = gaps(public) if inspect.isclass(public) else arguments(public) - entries(public)
    assert sorted(missing) == []
