import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.output.result_plots import measured_curve


def test_each_replay_is_pictured_from_when_its_step_began(marquis):
    file = dfn.Measurement([0, 5], [0.5, 0.5], [3.8, 3.7])
    result = marquis.solve([file, "Rest for 20 s", file])
    time, voltage = measured_curve(result, "voltage")
    assert time == pytest.approx([0, 5, np.nan, 25, 30, np.nan], nan_ok=True)
    assert voltage == pytest.approx([3.8, 3.7, np.nan] * 2, nan_ok=True)
    assert measured_curve(result, "temperature") is None
