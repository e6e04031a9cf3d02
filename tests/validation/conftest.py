import sys
from pathlib import Path

# The references are those of the demos and of `make validate`.
sys.path.append(str(Path(__file__).resolve().parents[2] / "demos"))
