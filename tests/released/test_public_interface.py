"""Programs that were written against the release still find all that they name."""

import json
from pathlib import Path

import public_interface
import pytest

STORED = Path(__file__).parent / "stored"
NAMES, FLAGS = (json.loads((STORED / f"{one}.json").read_text()) for one in ("names", "flags"))


def takes_the_same_calls(released, today):
    """Arguments may be added with defaults, but only after those that go by position."""
    by_position = [one for one in released if not one.startswith("*")]
    added = [one for one in today if one not in released]
    return (
        today[: len(by_position)] == by_position
        and set(released) <= set(today)
        and all("=" in one for one in added)
    )


def test_every_released_name_is_there_and_takes_the_same_calls():
    today = public_interface.names()
    assert [name for name in NAMES if name not in today] == []
    changed = {
        name: (released, today[name])
        for name, released in NAMES.items()
        if released is not None and not takes_the_same_calls(released, today[name] or [])
    }
    assert changed == {}


@pytest.mark.parametrize("command", FLAGS)
def test_every_released_flag_is_there(command):
    assert set(FLAGS[command]) <= set(public_interface.flags(command))
