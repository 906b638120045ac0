"""What the notebooks and the `crlb` command need besides the Fisher-information maths.

The public interface is the names below; see docs/api.md.
"""

from crlb_lab import planar
from crlb_lab.baselines import omp, strongest_beam
from crlb_lab.codebook_file import read_codebook
from crlb_lab.estimation import Estimate, estimate
from crlb_lab.harness import evaluate
from crlb_lab.link import Terminal, link_bound, merge_paths, noise_for
from crlb_lab.path_file import Paths, read_link, read_paths
from crlb_lab.posterior import posterior_mean
from crlb_lab.report import Report
from crlb_lab.simulation import simulate
from crlb_lab.valid_bound import ziv_zakai

__all__ = [
    "Estimate",
    "Paths",
    "Report",
    "Terminal",
    "estimate",
    "evaluate",
    "link_bound",
    "merge_paths",
    "noise_for",
    "omp",
    "planar",
    "posterior_mean",
    "read_codebook",
    "read_link",
    "read_paths",
    "simulate",
    "strongest_beam",
    "ziv_zakai",
]
