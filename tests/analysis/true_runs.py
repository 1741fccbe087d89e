"""The script that makes runs in memory whose draws are true genealogies."""

import runpy
from pathlib import Path
from types import SimpleNamespace

trials = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "scripts/verification/fit_trials.py"))
)
