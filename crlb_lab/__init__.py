"""What the notebooks and the `crlb` command need besides the Fisher-information maths.

The public interface is the names below and the `planar` module; see docs/api.md.
"""

from crlb_lab.baselines import omp, strongest_beam
from crlb_lab.estimation import Estimate, estimate
from crlb_lab.harness import evaluate
from crlb_lab.posterior import posterior_mean
from crlb_lab.report import Report
from crlb_lab.simulation import simulate
from crlb_lab.valid_bound import ziv_zakai

__all__ = [
    "Estimate",
    "Report",
    "estimate",
    "evaluate",
    "omp",
    "posterior_mean",
    "simulate",
    "strongest_beam",
    "ziv_zakai",
]
