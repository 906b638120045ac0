"""Calls that a reader of the second release could have written.

`numbers.json` holds what commit cb9e81c returned for each, by the name of each part.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

import crlb_core as core
import crlb_lab as lab
from crlb_lab import planar, wideband
from released.cb9e81c import links
from released.cb9e81c.links import BAND, BEAMS, ENDS, PANEL, UNEVEN, F, G

CONVENTIONS = ("paper", "3gpp")
BOUNDED = "aod aod_azimuth aod_zenith aoa aoa_azimuth aoa_zenith delay gain phase".split()  # noqa: SIM905
LINE = {"aod": [0.7, 1.9], "aoa": [1.2, 2.4], "gain": [1, 0.5]}
SPACE = {"aod_azimuth": [0.3, -0.8], "aod_zenith": 1.2, "aoa_azimuth": 0.1, "aoa_zenith": [1, 2]}
PANELS = {"tx": PANEL, "rx": PANEL, **SPACE, "gain": [1, 0.5j]}
DELAY = [4e-9, 11e-9]
SECTOR = stats.beta(4, 5, 1, 1)
RICE = {"power": 1, "rice_k_db": 10}
QUIET = {"n_trials": 30, "progress": False}
_MOST_ENTRIES = 12  # of a channel, to keep the file small


def named(result, *names):
    found = {name: getattr(result, name, None) for name in names or BOUNDED}
    return {name: value for name, value in found.items() if value is not None}


def under(prefix, parts):
    return {f"{prefix} {name}": value for name, value in parts.items()}


def information(fisher):
    """Scaled to a unit diagonal, since seconds and radians differ by many orders of magnitude."""
    size = np.sqrt(fisher.matrix.diagonal())
    scale = np.where(size > 0, size, 1)
    scaled = fisher.matrix / np.outer(scale, scale)
    mixed = scaled @ np.sqrt(1 + np.arange(len(size)))  # every entry counts, in few numbers
    return {"names": fisher.names, "root of diagonal": size, "scaled rows": mixed}


def entries(Y):
    places = np.linspace(0, Y.size - 1, _MOST_ENTRIES).astype(int)
    chosen = Y.ravel()[places]
    return {"shape": Y.shape, "norm": np.linalg.norm(Y), "entries": [chosen.real, chosen.imag]}


def listed(paths):
    lines = [" ".join(map(str, lines)) for lines in paths.lines]
    gain = [paths.gain.real, paths.gain.imag]
    return {"link": paths.link, "lines": lines, **paths.angles, "gain": gain, "delay": paths.delay}


def predicted(prediction):
    levels = named(prediction, "outlier_chance", "threshold_db", "reaches_bound")
    return alone(prediction) | levels | under("mse", prediction.mse)


def alone(prediction):
    return {"path_snr_db": prediction.path_snr_db} | under("bound", prediction.bound)


def with_delay(F, G, phase, **link):
    asked = link | {"noise_var": 0.1, "phase": phase}
    return (
        named(wideband.crlb(F, G, **asked))
        | under("fim", information(wideband.fim(F, G, **asked)))
        | under("channel", entries(wideband.channel(F, G, **link)))
    )


def planar_bounds(**convention):
    F, G = links.own_beams(6, 5), BEAMS
    fixed = planar.crlb(F, G, **PANELS, noise_var=[0.1, 1], phase="unknown", **convention)
    random = planar.bayesian_crlb(F, G, tx=PANEL, rx=PANEL, **RICE, noise_var=0.1, **convention)
    return named(fixed) | under("bayesian", named(random))


def link(paths, ends, phase="unknown", band=None, phase_centre=None, convention=None):
    given = paths(), *ENDS[ends]()
    noise = lab.noise_for(*given, 40, band=band, convention=convention)
    signs = {"convention": convention, "phase_centre": phase_centre}
    asked = {"noise_var": noise, "phase": phase, "band": band, **signs}
    with warnings.catch_warnings():  # one row, or one antenna, cannot measure every angle
        warnings.filterwarnings("ignore", "some bounds are inf", core.BoundWarning)
        bound, fisher = lab.link_bound(*given, **asked), lab.link_fim(*given, **asked)
    return (
        {"noise": noise, "names": list(bound.variances), "path_snr_db": bound.path_snr_db}
        | bound.variances
        | under("fim", information(fisher))
        | under("channel", entries(lab.link_channel(*given, frequencies=band, **signs)))
    )


def merged(ends, **model):
    return listed(lab.merge_paths(links.table("crowded"), *ENDS[ends](), **model))


def outlook(table, ends, kept=predicted, **model):
    given = links.table(table), *ENDS[ends]()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some bounds are inf", core.BoundWarning)
        return kept(lab.link_prediction(*given, noise_var=0.04, **model))


def estimated(estimator, phase):
    gain = LINE["gain"] if phase == "known" else [1j, -0.5]
    Y = lab.simulate(F, G, **LINE | {"gain": gain}, noise_var=1e-3, seed=3, n_trials=3)
    found = estimator(Y, F, G, n_paths=2, phase=phase, oversampling=3)
    return named(found, "aod", "aoa") | {"gain": abs(found.gain)}


def report(estimator, **settings):
    return lab.evaluate(estimator, F, G, snr_db=[40, 50], **QUIET, **settings)


def evaluated(estimator, **settings):
    found = report(estimator, **settings)
    moved = replace(found, snr_db=found.snr_db + 1)  # as notebook 17 does
    parts = named(moved, "snr_db", "outlier_rate") | {"interval": found.interval("aod")}
    for name in ("mse", "mse_error", "bias", "bound"):
        parts |= under(name, named(getattr(found, name), "aod", "aoa", "gain"))
    return parts


def mean_error(**priors):
    found = lab.predict_mean_error(F, G, noise_var=[0.3, 0.01], **priors)
    return named(found, "aod", "aoa", "outlier_chance")


def designed(name):
    W = lab.read_codebook(links.HERE / name, 6)
    return {"shape": W.shape, "weights": [W.real, W.imag]}


APART = partial(links.table, "apart")
CASES = {
    "wideband, lines": partial(with_delay, F, G, "known", **LINE, delay=DELAY, band=BAND),
    "wideband, uneven band": partial(with_delay, F, G, "unknown", **LINE, delay=DELAY, band=UNEVEN),
    "planar, phases from the centre": partial(planar_bounds, phase_centre="centre"),
    "link, known phase": partial(link, APART, "panels", "known", BAND),
    "link, uneven band": partial(link, APART, "lines", band=UNEVEN),
    "link, phases from the centre": partial(link, APART, "panels", "known", phase_centre="centre"),
    "merge_paths, further": partial(merged, "lines", within=0.05),
    "link_prediction, paths far apart": partial(outlook, "apart", "panels"),
    "link_prediction's bound, band": partial(outlook, "lone", "panels", alone, band=BAND),
    "predict_error": lambda: predicted(
        lab.predict_error(F, G, aod=[[1.1], [0.2]], aoa=2, gain=1, noise_var=[0.05, 0.01])
    ),
    "predict_mean_error": partial(mean_error, **RICE),
    "predict_mean_error, priors": partial(
        mean_error, aod_prior=SECTOR, aoa_prior=SECTOR, gain_prior=stats.nakagami(3)
    ),
    "evaluate omp": partial(evaluated, lab.omp, **LINE),
    "evaluate estimate": partial(evaluated, lab.estimate, aod=1.1, aoa=2, gain=1, batched=True),
}
for convention in CONVENTIONS:
    CASES[f"planar, {convention}"] = partial(planar_bounds, convention=convention)
    CASES[f"wideband, panels, {convention}"] = partial(
        with_delay, BEAMS, BEAMS, "unknown", **PANELS, delay=DELAY, band=BAND, convention=convention
    )
    for ends in ENDS:
        CASES[f"link_prediction, {ends}, {convention}"] = partial(
            outlook, "lone", ends, convention=convention
        )
    for width, band in {"narrowband": None, "band": BAND}.items():
        model = {"band": band, "convention": convention}
        for ends in ENDS:
            CASES[f"link, {ends}, {convention}, {width}"] = partial(link, APART, ends, **model)
            CASES[f"merge_paths, {ends}, {convention}, {width}"] = partial(merged, ends, **model)
for tracer in (links.deepmimo, links.sionna):
    CASES[f"{tracer.__name__}, paths"] = lambda tracer=tracer: listed(tracer())
    CASES[f"{tracer.__name__}, link"] = partial(link, tracer, "panels", band=lab.Band.even(2e8, 64))
for phase in ("known", "unknown"):
    CASES[f"estimate, {phase} phase"] = partial(estimated, lab.estimate, phase)
    CASES[f"omp, {phase} phase"] = partial(estimated, lab.omp, phase)
for name in ("designed.npy", "designed.mat", "designed.csv"):
    CASES[name] = partial(designed, name)
