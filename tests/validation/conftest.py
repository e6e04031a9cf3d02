import sys
from pathlib import Path

# For `comparison`, which has the references of the demos and of `make validate`.
sys.path.append(str(Path(__file__).resolve().parents[2]))
