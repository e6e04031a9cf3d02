import numpy as np
import pytest

from dfn_fenicsx import InputError, InputWarning, Spectrum, read_spectra
from dfn_fenicsx.measurements.spectrum_reader import holds_spectra

HERTZ = np.geomspace(1e4, 1e-2, 13)
# Leads, a resistance, an arc and diffusion.
OMEGA = 2j * np.pi * HERTZ
OHMS = 1e-7 * OMEGA + 0.02 + 0.01 / (1 + 0.01 * OMEGA) + 0.002 / np.sqrt(OMEGA)
RE, IM, SIZE, DEGREES = OHMS.real, OHMS.imag, np.abs(OHMS), np.angle(OHMS, deg=True)
PLAIN = {"Frequency [Hz]": HERTZ, "Re Z [Ohm]": RE, "Im Z [Ohm]": IM}


def text_of(columns, separator=",", indent=""):
    rows = (map("{:.9E}".format, row) for row in zip(*columns.values(), strict=True))
    return "".join(indent + separator.join(row) + "\n" for row in [columns, *rows])


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        text = content if isinstance(content, str) else text_of(content)
        (tmp_path / "z.txt").write_text(text, encoding=encoding)
        return read_spectra(tmp_path / "z.txt", **options)

    return read


def assert_is_the_spectrum(spectra):
    (spectrum,) = spectra
    assert spectrum.frequency == pytest.approx(HERTZ)
    assert spectrum.impedance == pytest.approx(OHMS)


@pytest.mark.parametrize(
    "columns",
    [
        PLAIN,
        {"freq/Hz": HERTZ, "Re(Z)/Ohm": RE, "-Im(Z)/Ohm": -IM},
        {"Frequency (kHz)": HERTZ / 1e3, "Z' (mΩ)": 1e3 * RE, "−Z″ (mΩ)": -1e3 * IM},
        {"f_mHz": 1e3 * HERTZ, "z_real_uohm": 1e6 * RE, "neg_z_imag_uohm": -1e6 * IM},
        {"Freq [MHz]": HERTZ / 1e6, "|Z| [kOhm]": SIZE / 1e3, "Phase [rad]": np.angle(OHMS)},
        {"omega": OMEGA.imag, "Z (Ω)": SIZE, "-Phase (°)": -DEGREES},
        {"# f in Hz": HERTZ, "Zmod ohm": SIZE, "Zphz": DEGREES},
    ],
)
def test_every_form_gives_hertz_and_ohms(read, columns):
    assert_is_the_spectrum(read(columns))


def test_biologic_with_decimal_commas_a_rest_and_a_reference_electrode(read):
    columns = {"freq/Hz": HERTZ, "Re(Z)/Ohm": RE / 3, "-Im(Z)/Ohm": -IM / 3, "time/s": 1 / HERTZ}
    columns |= {"<Ewe>/V": 0 * RE + 3.9, "|Ewe|/V": 0 * RE + 0.01, "<Ece>/V": 0 * RE + 0.1}
    columns |= {"Re(Zwe-ce)/Ohm": RE, "-Im(Zwe-ce)/Ohm": -IM, "Re(Y)/Ohm-1": (1 / OHMS).real}
    columns = {name: np.r_[0, 0, values] for name, values in columns.items()}
    head = "EC-Lab ASCII FILE\nNb header lines : 5\nElectrode surface area : 0,001 cm²\n\n"
    spectra = read(head + text_of(columns, "\t").replace(".", ","), "cp1252")
    assert_is_the_spectrum(spectra)
    assert spectra[0].voltage == pytest.approx(3.8)


def test_gamry_between_its_other_tables(read):
    rest = "OCVCURVE\tTABLE\t3000\n\tPt\tT\tVf\n\t#\ts\tV vs. Ref.\n" + 3000 * "\t0\t0.25\t3.7\n"
    columns = {"Pt": np.arange(13), "Freq": HERTZ, "Zreal": RE, "Zimag": IM, "Zmod": SIZE}
    columns |= {"Zphz": DEGREES, "Vdc": 0 * RE + 3.7}
    names, *rows = text_of(columns, "\t", "\t").splitlines(keepends=True)
    table = "".join(["ZCURVE\tTABLE\n", names, "\t#\tHz\tohm\tohm\tohm\t°\tV\n", *rows])
    after = "EXPERIMENTABORTED\tTOGGLE\tT\nFRACURVE\tTABLE\t1\n\tPt\tT\tV\tI\n\t0\t1\t2\t3\n"
    head = "EXPLAIN\nTAG\tEISPOT\nFREQINIT\tQUANT\t1E+004\tInitial Fre&q. (Hz)\n"
    spectra = read(head + rest + table + after, "cp1252")
    assert_is_the_spectrum(spectra)
    assert spectra[0].voltage == pytest.approx(3.7)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_several_states_of_charge(read, is_sorted):
    columns = {name: np.tile(values, 3) for name, values in PLAIN.items()}
    columns["Re Z [Ohm]"] += np.repeat([0, 1, 2], 13)
    columns |= {
        "SOC [%]": np.repeat([70, 50, 30], 13),
        "OCV [mV]": np.repeat([3900, 3700, 3600], 13),
    }
    order = np.argsort(-columns["Frequency [Hz]"], kind="stable") if is_sorted else slice(None)
    columns = {name: values[order] for name, values in columns.items()}
    assert [one.soc for one in read(columns)] == pytest.approx([0.7, 0.5, 0.3])
    low, high = read(columns, spectra=["30%", 1], band=":1.5")
    assert (low.name, low.voltage) == ("z.txt (30%)", pytest.approx(3.6))
    assert low.impedance == pytest.approx(2 + OHMS[-5:])
    assert high.impedance == pytest.approx(OHMS[-5:])
    with pytest.raises(InputError, match=r"asks for 40%, but the file has 3, at 70%, 50%, 30%"):
        read(columns, spectra="40%")


@pytest.mark.parametrize(
    ("titles", "values", "cause", "remedy"),
    [
        ("f/Hz,Z'/Ohm,Z''/Ohm", (RE, -IM), "inductive", {"imaginary_sign": "capacitive-positive"}),
        ("f/Hz,Z'/Ohm,-Z''/Ohm", (RE, IM), "inductive", {"imaginary_sign": "capacitive-negative"}),
        ("f/Hz,Re/MOhm,Im/MOhm", (1e3 * RE, 1e3 * IM), "no sure unit", {"impedance_units": "mOhm"}),
        ("f/mhz,Re/Ohm,Im/Ohm", (RE, IM), "no sure unit", {"impedance_units": "Hz"}),
        ("f/Hz,Re [Ohm cm2],Im [Ohm cm2]", (RE, IM), "whole cell", {"impedance_units": "Ohm"}),
        ("f/Hz,|Z|/Ohm,Phase", (SIZE, np.angle(OHMS)), "no unit", {"impedance_units": "rad"}),
        ("x/Hz,a/Ohm,-b/Ohm", (RE, -IM), "no header", {"impedance_columns": "x/Hz,2,-b/Ohm"}),
    ],
)
def test_a_doubt_is_refused_until_an_option_settles_it(read, titles, values, cause, remedy):
    columns = dict(zip(titles.split(","), (HERTZ, *values), strict=True))
    with pytest.raises(InputError, match=f"{cause}.*{min(remedy)}"):
        read(columns)
    assert_is_the_spectrum(read(columns, **remedy))


def test_modulus_and_phase_check_the_two_parts(read):
    with pytest.raises(InputError, match="is not the modulus"):
        read(PLAIN | {"|Z| [mOhm]": SIZE})
    with pytest.raises(InputError, match="disagree in sign"):
        read(PLAIN | {"Phase [deg]": -DEGREES})


def test_what_cannot_be_checked_is_a_warning(read):
    with pytest.warns(InputWarning, match="has no unit"):
        assert_is_the_spectrum(read(text_of(PLAIN).partition("\n")[2], impedance_columns="1,2,3"))
    with pytest.warns(InputWarning, match="only its name vouches for the sign"):
        read({name: values[:4] for name, values in PLAIN.items()})
    with pytest.warns(InputWarning, match="not at rest"):
        read(PLAIN | {"Voltage [V]": np.linspace(3.7, 3.6, 13)})


def test_damaged_rows(read):
    lines = text_of(PLAIN).splitlines()
    for row, cause in (("10,x,1", "line 4: 'x'"), ("10,0,02,0,01", "5 cells"), ("1,2", "2 cells")):
        with pytest.raises(InputError, match=cause):
            read("\n".join([*lines[:3], row, *lines[4:]]))


def test_a_series_in_time_with_columns_for_a_spectrum_stays_a_series(tmp_path):
    (tmp_path / "z.csv").write_text(text_of(PLAIN))
    assert holds_spectra(tmp_path / "z.csv", {})
    (tmp_path / "t.csv").write_text(text_of(PLAIN | {"Frequency [Hz]": HERTZ * (HERTZ > 500)}))
    assert not holds_spectra(tmp_path / "t.csv", {})


def test_arrays_are_checked():
    for arrays, state, cause in (
        ((HERTZ, RE), {}, "complex"),
        ((-HERTZ, OHMS), {}, "above 0 Hz"),
        ((HERTZ[1:], OHMS), {}, "13 values"),
        ((HERTZ, -OHMS), {}, "mostly negative"),
        ((HERTZ, OHMS), {"soc": 50}, "from 0 to 1"),
    ):
        with pytest.raises(InputError, match=cause):
            Spectrum(*arrays, **state)


def test_the_measured_m50lt(data):
    file = data / "materials/lgm50lt_eis/impedance.csv"
    table, spectra = np.loadtxt(file, delimiter=",", skiprows=1), read_spectra(file)
    assert [one.soc for one in spectra] == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9])
    assert [one.voltage for one in spectra] == pytest.approx(table[::65, 1])
    assert np.concatenate([one.impedance for one in spectra]) == pytest.approx(
        table[:, 3:] @ [1, 1j]
    )


def test_a_state_in_a_first_row_holds_for_its_own_spectrum_only(read):
    columns = {name: np.tile(values, 2) for name, values in PLAIN.items()}
    spectra = read(columns | {"SOC": np.r_[0.8, np.full(25, np.nan)]})
    assert [one.soc for one in spectra] == [0.8, None]
