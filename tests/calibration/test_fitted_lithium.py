import pytest

import dfn_fenicsx as dfn

NAME = "negative.initial_stoichiometry"


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.InputWarning")
def test_a_saved_fit_keeps_its_lithium_at_every_state_of_charge(marquis, tmp_path):
    def lithium(cell):
        names = ("thickness", "active_fraction", "max_concentration", "initial_stoichiometry")
        sides = ([cell[f"{side}.{name}"] for name in names] for side in ("negative", "positive"))
        return sum(a * b * c * d for a, b, c, d in sides)

    limits = {"negative": (0.2, 0.9), "positive": (0.52, 0.93)}
    window = {
        f"{side}.{end}_stoichiometry": value
        for side, pair in limits.items()
        for end, value in zip(("min", "max"), pair, strict=True)
    }
    aged = marquis.with_values({NAME: 0.7})
    run = aged.solve("Discharge at 1C until 3.2 V")
    file = dfn.Measurement(run.time, run.current, run.voltage)
    fit = dfn.Calibration(marquis.with_values(window), file, {NAME: (0.6, 0.9)}).solve(
        "least-squares"
    )
    fit.cell.save(tmp_path / "cell.json")
    half_full = dfn.load_cell(tmp_path / "cell.json").at_soc(0.5)
    assert lithium(half_full) == pytest.approx(lithium(aged.cell), rel=1e-3)
