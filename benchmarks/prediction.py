"""How well the predicted error follows simulation, and how often `estimate` finds the best fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.timing import Row, seconds
from crlb_core import codebook, noise_variance
from crlb_lab import estimate, evaluate, predict_mean_error
from tests.gross_errors import CHANCE, LINES, OTHERS, Case, missed_channels, random_phases
from tests.verdicts import clustered_links, tally

N_TRIALS = 4000
STEPS_DB = np.array([-1, 0, 1])  # about the predicted SNR, where the chance is simulated
SECTOR = stats.uniform(np.radians(30), np.radians(120))


def snr_gap(case: Case) -> tuple[float, float, float]:
    """The predicted SNR of CHANCE, the simulated one less that, and the gap's standard error."""
    predicted = case.predicted_snr_db()
    chances = [case.simulated_chance(predicted + step, N_TRIALS) for step in STEPS_DB]
    log_chances = np.log(chances)
    slope = (log_chances[-1] - log_chances[0]) / np.ptp(STEPS_DB)
    gap = (np.log(CHANCE) - log_chances[1]) / slope
    log_error = np.sqrt((1 - CHANCE) / (CHANCE * N_TRIALS))  # of a binomial count
    return predicted, gap, abs(log_error / slope)


def curve_gap(W: np.ndarray, levels: np.ndarray) -> float:
    """The largest shift in SNR between the predicted and simulated errors, over these SNRs."""
    prior = {"power": 1, "rice_k_db": 10, "aod_prior": SECTOR, "aoa_prior": SECTOR}
    trials = {"n_trials": 2 * N_TRIALS, "batched": True, "progress": False}
    report = evaluate(estimate, W, W, snr_db=levels, phase="unknown", **prior, **trials)
    simulated = (report.mse.aod + report.mse.aoa)[:, 0]
    fine = np.arange(levels[0] - 10, levels[-1] + 10, 0.1)
    curve = predict_mean_error(W, W, noise_var=noise_variance(fine, len(W), len(W)), **prior)
    same_error_at = np.interp(-np.log(simulated), -np.log(curve.aod + curve.aoa), fine)
    return abs(same_error_at - levels).max()


def prediction() -> Iterator[Row]:
    for name, case in (LINES | OTHERS).items():
        predicted, gap, error = snr_gap(case)
        measured = f"{predicted:.1f} dB, {gap:+.2f} ± {error:.2f}"
        yield f"5% outliers, {name}: dB off", measured, abs(gap), "<=", 1

    # Each range runs from near a blind guess down to where outliers are too few to count.
    dft = codebook("non-uniform", 16, 16)
    curves = {
        "DFT": (dft, np.arange(31, 41, 3)),
        "uniform, 12 beams": (codebook("uniform", 16, 12), np.arange(34, 53, 6)),
        "random phases": (random_phases(16, 8, seed=1), np.arange(38, 51, 4)),
    }
    for name, (W, levels) in curves.items():
        measured = f"{levels[0]} to {levels[-1]} dB"
        yield f"Mean error, {name}: dB off", measured, curve_gap(W, levels), "<=", 1
    noise = noise_variance(np.arange(10, 61), 16, 16)
    curve = partial(predict_mean_error, dft, dft, noise_var=noise, power=1, rice_k_db=10)
    yield "Mean error, one curve: seconds", "", seconds(curve, rounds=3)[0], "<=", 1

    for kind in ("non-uniform", "uniform"):
        for phase in ("known", "unknown"):
            missed = missed_channels(codebook(kind, 16, 8), phase, n_channels=400)
            work = f"estimate, 8 {kind} beams: % missed"
            yield work, f"{missed} of 400, {phase} phase", missed / 4, "<=", 3


def verdicts() -> Iterator[Row]:
    counts = tally(clustered_links(160, seed=0), n_trials=40)
    false = 100 * counts.false / counts.assured
    yield "Verdicts of reached: % false", f"{counts.false} of {counts.assured}", false, "<=", 2
    yield "Deserved ones: % given", f"of {counts.deserved}", 100 * counts.share_given, ">=", 75
