"""Real exports, against figures that the instruments themselves logged in other columns."""

import numpy as np
import pytest

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import read_measurement
from dfn_fenicsx.measurements.measurement import logged_rows

pytestmark = pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")

# Rows, seconds, the first voltage, and the last current in amperes of discharge.
CYCLERS = {
    "arbin_graphite_halfcell.xlsx": (4526, 1204815.8107 - 1.001, 2.6372986, -5.082786e-5),
    "arbin_lfp_fastcharge.csv": (287, 1022.8913, 3.2986684, -1.100029),
    "arbin_mits_short.csv": (13, 301.214 - 30.0005, 3.534595, -2.650138),
    "basytec.txt": (74, 70.235804, 3.5257549, -0.4496017),
    "bdf_lgm50_rate_unsigned.bdf.csv": (6313, 173454.11, 3.1313, 0),
    "bdf_rate_time_glitch.bdf.csv": (13086, 125628.17, 3.8133, 59.4591),
    "biologic_btlab_modulo_bat.txt": (1397, 139.524007, 3.5180547, 0.89982635),
    "biologic_no_header.mpt": (13, 281792.50213 - 281672.380117, 2.9344745, 0),
    "digatron_lgm50_0.5C.csv": (1415, 61669.29 - 0.115, 4.14445, 0),
    "maccor_ascii.078": (3873, 63123.6, 3.71076524, 0),
    "maccor_day_time_format.txt": (4009, (90 * 60 + 47) * 60 + 23.42, 1.8538186, 0.8960098),
    "maccor_decimal_comma.txt": (213, 212 * 60, 0.1377, 0),
    "neware_flat.csv": (3463, (54 * 60 + 14) * 60 + 27, 2.917, 0),
    "neware_nested.csv": (415, 55 * 60 + 1, 4.3185, 0),
    "novonix_uhpc.csv": (207, 3.4131889 * 3600, 3.84318331, -0.49999387),
}


@pytest.mark.parametrize(("name", "expected"), CYCLERS.items())
def test_cycler_export(data, name, expected):
    found = read_measurement(data / "cyclers" / name)
    figures = (logged_rows(found).sum(), found.time[-1], found.voltage[0], found.current[-1])
    assert figures == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "choice", "ampere_hours"),
    [
        ("arbin_graphite_halfcell.xlsx", {}, 0.0110549 - 0.0057027),
        ("arbin_lfp_fastcharge.csv", {}, 0.0051783 - 0.6082700),
        ("arbin_mits_short.csv", {}, 2.04379e-5 - 0.000400839),
        ("basytec.txt", {}, -0.0012489),
        ("bdf_lgm50_rate_unsigned.bdf.csv", {"steps": 7}, 4.99776),
        ("bdf_lgm50_rate_unsigned.bdf.csv", {"steps": "9-10"}, -5.01328),
        ("biologic_btlab_modulo_bat.txt", {}, 0.0323714),
        ("digatron_lgm50_0.5C.csv", {"cycles": 2, "steps": [13, 14]}, 4.79992),
        ("maccor_day_time_format.txt", {"cycles": [1], "steps": 6}, 0.8469606),
        ("neware_flat.csv", {"steps": 8}, -0.00424934),
        ("neware_nested.csv", {"cycles": 1, "steps": 4}, 0.33067),
        ("novonix_uhpc.csv", {}, -1.70652976),
    ],
)
def test_charge_agrees_with_the_cyclers_own_count(data, name, choice, ampere_hours):
    summary = read_measurement(data / "cyclers" / name, **choice).summary()
    assert summary["discharge_capacity_Ah"] == pytest.approx(ampere_hours, rel=2e-3)


def test_each_step_of_the_unsigned_file_gets_its_direction(data):
    path = data / "cyclers" / "bdf_lgm50_rate_unsigned.bdf.csv"
    size, step = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 5), unpack=True)
    discharges = np.isin(step, [2, 7, 12, 17, 22])
    assert (read_measurement(path).current == np.where(discharges, size, -size)).all()


@pytest.mark.parametrize(
    ("pattern", "sign"), [("bpx/validation/*.csv", -1), ("measured/lgm50*/*cell[07]*[25]_*.csv", 1)]
)
def test_plain_tables_with_a_documented_sign(data, pattern, sign):
    paths = sorted(data.glob(pattern))
    assert len(paths) >= 7
    for path in paths:
        time, current, voltage = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(3)).T
        found = read_measurement(path)
        assert np.array_equal(
            [found.time, found.current, found.voltage], [time, sign * current, voltage]
        )


def test_voltage_curves_need_their_current(data):
    paths = sorted(data.glob("measured/*/*_voltage.csv"))
    assert len(paths) == 6
    for path in paths:
        with pytest.raises(InputError, match="--constant-current"):
            read_measurement(path)
        found = read_measurement(path, constant_current=2.28)
        assert (found.current == 2.28).all()
        assert (found.voltage == np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]).all()
