"""The life that the validation and the benchmark of skipping share."""

CYCLE = [
    "Discharge at 1C until 2.5 V",
    "Rest for 10 minutes",
    "Charge at 0.3C until 4.2 V",
    "Hold at 4.2 V until C/20",
    "Rest for 10 minutes",
]
FILM = ["sei:solvent-diffusion", "porosity-change"]
