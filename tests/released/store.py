"""Makes the files in a folder like stored/ from its .toml files. See README.md."""

import contextlib
import itertools
import json
import os
import sys
from pathlib import Path
from unittest import mock

import public_interface
from dfn_fenicsx.simulation import checkpoint

from dfn_fenicsx.calibration.checkpoint import Ledger
from dfn_fenicsx.cli import main


class Killed(BaseException):
    pass


def cut_off(case, owner, method, calls):
    """Run a case until it has saved its checkpoint this many times."""
    save, count = getattr(owner, method), itertools.count(1)

    def save_or_die(*arguments):
        save(*arguments)
        if next(count) >= calls:
            raise Killed

    with mock.patch.object(owner, method, save_or_die), contextlib.suppress(Killed):
        main(["run", f"{case}.toml", "--out", f"cut/{case}"])


os.chdir(sys.argv[1])
for case in ("batch", "p2d", "pouch", "fit"):
    assert main(["run", f"{case}.toml"]) == 0

os.environ["DFN_CHECKPOINT_SECONDS"] = "0"
checkpoint._MOST_MILESTONES = 2  # Keeps the files small.
cut_off("p2d", checkpoint.Checkpoint, "save_if_due", 22)
cut_off("pouch", checkpoint.Checkpoint, "save_if_due", 17)
cut_off("fit", Ledger, "_write", 3)

for file in [*Path().rglob("log.txt"), Path("fit/report.html")]:
    file.unlink()
for file in Path().rglob("*.json"):
    file.write_text(file.read_text().replace(os.getcwd(), "."))

flags = {command: public_interface.flags(command) for command in ("", *public_interface.COMMANDS)}
for name, listing in (("names", public_interface.names()), ("flags", flags)):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listing.items())
    Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
