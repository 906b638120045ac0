"""Calls that a reader of format version 1 could have written, by the module paths of that release.

`numbers.json` holds what commit b8d1ec7 returned for each.
"""

import numpy as np
from scipy import stats

import crlb_core as core
import crlb_lab as lab
from crlb_lab import bundle, least_error, paper, planar, rician

F, G = core.codebook("non-uniform", 16, 16), core.codebook("uniform", 12, 14)
PATHS = {"aod": [0.7, 1.9], "aoa": [1.2, 2.4], "gain": [1, 0.5]}
PHASED = PATHS | {"gain": [1, 0.5j], "phase": "unknown"}
RICE = {"power": [0.7, 0.3], "rice_k_db": 3}
SMOOTH = {"aod_prior": stats.beta(4, 5, 1, 1), "gain_prior": stats.nakagami(3)}
PANEL, BEAMS = planar.rectangle(4, 3), planar.codebook("uniform", (4, 3), (5, 3))
ENDS = {"tx": PANEL, "rx": PANEL, "noise_var": 0.1}
SPACE = {"aod_azimuth": [0.3, -0.8], "aod_zenith": 1.2, "aoa_azimuth": 0.1, "aoa_zenith": [1, 2]}


def held(result):
    return [value for value in vars(result).values() if value is not None]


def measured(**paths):
    return lab.simulate(F, G, **paths, noise_var=1e-3, seed=3, n_trials=4)


def link():
    paths, tx, rx = lab.read_link(bundle.CDL_D), lab.Terminal("4x4"), lab.Terminal(16, "uniform")
    merged, noise = lab.merge_paths(paths, tx, rx), lab.noise_for(paths, tx, rx, 60)
    bound = lab.link_bound(merged, tx, rx, noise_var=noise)
    return [*bound.variances.values(), bound.path_snr_db]


def posterior():
    Y = lab.simulate(F, G, aod=0.4, aoa=2, gain=1, noise_var=0.1, seed=1, n_trials=3)
    found = lab.posterior_mean(Y, F, G, noise_var=0.1, power=1, rice_k_db=10)
    return [*found[:3], *found.variance]


def report():
    prior = {"power": 1, "rice_k_db": 10, "n_trials": 40, "progress": False}
    found = lab.evaluate(lab.omp, F, G, snr_db=[30, 50], **prior)
    return [*found.mse, *found.bias, *held(found.bound)[:3]]


CASES = {
    "fim": lambda: core.fim(F, G, **PHASED, noise_var=0.1),
    "crlb": lambda: held(core.crlb(F, G, **PATHS, noise_var=[0.1, 1])),
    "crlb, unknown phase": lambda: held(core.crlb(F, G, **PHASED, noise_var=0.1)),
    "rician_information": lambda: core.rician_information([-10, 0, 10, 70], 0.5),
    "bayesian_fim": lambda: core.bayesian_fim(F, G, **SMOOTH, power=[1, 2], noise_var=0.1),
    "bayesian_crlb": lambda: held(core.bayesian_crlb(F, G, **RICE, noise_var=[0.1, 9])),
    "bayesian_crlb, unknown phase": lambda: held(
        core.bayesian_crlb(F, G, **SMOOTH, noise_var=0.1, phase="unknown")
    ),
    "planar.crlb": lambda: held(
        planar.crlb(BEAMS, BEAMS, **ENDS, **SPACE, gain=[1, 1j], phase="unknown")
    ),
    "planar.bayesian_crlb": lambda: held(planar.bayesian_crlb(BEAMS, BEAMS, **ENDS, **RICE)),
    "link_bound": link,
    "simulate": lambda: measured(**PATHS)[0, 0].view(float),
    "estimate": lambda: lab.estimate(measured(**PATHS), F, G, n_paths=2),
    "omp": lambda: lab.omp(measured(**PATHS), F, G, n_paths=2),
    "strongest_beam": lambda: lab.strongest_beam(measured(**PATHS), F, G, n_paths=2),
    "posterior_mean": posterior,
    "ziv_zakai": lambda: held(lab.ziv_zakai(F, G, **RICE, noise_var=[10, 0.1, 1e-3])),
    "evaluate": report,
    "least_error.trials": lambda: least_error.trials(F, G, 33, 4, 0, rice_k_db=10),
    "paper.blind_guess": lambda: held(paper.blind_guess(3, 2)),
    "rician.draw": lambda: rician.draw(np.random.default_rng(0), 3, 5),
}
