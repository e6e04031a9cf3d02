import gc
import os
from pathlib import Path

import pytest

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
# Compiles four times as fast. test_optimised_forms.py holds the users' flags to the same numbers.
os.environ.setdefault("DFN_CFLAGS", "-O1 -fno-tree-vectorize")
# Which test is the first to compile a kernel must not show in what it prints.
os.environ.setdefault("DFN_QUIET", "1")


def pytest_collection_finish():
    """Searching all that was imported for garbage, again and again, took a tenth of the time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(5000)


@pytest.fixture(scope="session")
def data():
    """The folder of reference data, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DFN_DATA", default))
    if not folder.is_dir():
        reason = f"no reference data in {folder}: see docs/reference-data.md"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def marquis():
    """The P2D model of the Marquis cell, with the default settings."""
    import dfn_fenicsx as dfn

    return dfn.Model(dfn.load_cell("marquis2019"))


@pytest.fixture(scope="session")
def chen():
    import dfn_fenicsx as dfn

    return dfn.Model(dfn.load_cell("chen2020"))
