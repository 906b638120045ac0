"""A survey as CSV, as printed tables, or as a summary of many links."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crlb_lab.files.outputs import csv_text
from crlb_lab.links.survey import LOOSE_DEGREES, Survey, is_loose
from crlb_lab.real_error.prediction import chance_text
from crlb_support import Array
from crlb_support.tables import aligned, column, heading, rmse, unit

WHOLE_RANGE = 180  # degrees; a bound beyond this says nothing about an angle
_GOOD_DEGREES = 1
_SHARES = {"best 10%": 0.1, "median": 0.5, "worst 10%": 0.9}


def _labels(survey: Survey) -> dict[str, list[str]]:
    every = [link.paths for link in survey.links]
    lines = [" ".join(map(str, lines)) for paths in every for lines in paths.lines]
    if not every[0].link:
        return {"lines": lines}
    return {"link": [paths.link for paths in every for _ in paths.lines], "lines": lines}


def as_csv(survey: Survey) -> str:
    """Columns are only ever added at the end, so that readers' programs keep working."""
    bounds = {column(name): rmse(name, variance) for name, variance in survey.variances.items()}
    delay = {name: bounds.pop(name) for name in ["delay_rmse_ns"] if name in bounds}
    prediction = survey.prediction
    columns: dict[str, Any] = {
        **_labels(survey),
        "path_snr_db": survey.path_snr_db,
        **bounds,
        "path_gain": np.concatenate([abs(link.paths.gain) for link in survey.links]),
        "noise_var": [link.noise for link in survey.links for _ in link.paths.lines],
        **delay,
        "outlier_chance": prediction.outlier_chance,
        **{f"predicted_{column(name)}": rmse(name, mse) for name, mse in prediction.mse.items()},
        "threshold_path_snr_db": prediction.threshold_db,
        "nmse_db": np.repeat(survey.nmse_db, [link.paths.n_paths for link in survey.links]),
    }
    if trials := survey.trials:
        sizes = [link.paths.n_paths for link in survey.links]
        simulated = {"missed": trials.missed} | {
            column(name): trials.rmse(name) for name in trials.mse
        }
        for name, mean in simulated.items():
            assert mean
            columns |= {
                f"simulated_{name}": mean.value[0],
                f"simulated_{name}_error": mean.error[0],
            }
        nmse, error = (np.repeat(each[0], sizes) for each in trials.means["nmse"].in_db())
        columns |= {"simulated_nmse_db": nmse, "simulated_nmse_db_error": error}
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def _shown(name: str, variance: float, digits: int = 4) -> str:
    value = rmse(name, variance)
    if unit(name) == "deg" and value > WHOLE_RANGE:
        return "not measurable"
    return f"{value:.{digits}g}"


def _text(columns: Mapping[str, Sequence[str]]) -> str:
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return aligned([[cell if cell.isprintable() else ascii(cell) for cell in row] for row in rows])


def as_tables(survey: Survey) -> str:
    """Every path's bound, then its prediction."""
    labels, prediction = _labels(survey), survey.prediction
    bounds = labels | {"path SNR (dB)": [f"{level:.1f}" for level in survey.path_snr_db]}
    for name, variances in survey.variances.items():
        bounds[heading(name)] = [_shown(name, variance) for variance in variances]
    text = f"Lower bound on RMSE, for each path\n{_text(bounds)}\n\n{_about_nmse(survey)}"
    if survey.why_no_prediction:
        return text
    levels = [f"{level:.1f}" if level < np.inf else "never" for level in prediction.threshold_db]
    predicted = labels | {
        "path SNR needed (dB)": levels,
        "outlier chance": [chance_text(chance) for chance in prediction.outlier_chance],
    }
    for name, errors in prediction.mse.items():
        predicted[heading(name)] = [_shown(name, error, 3) for error in errors]
    return (
        f"{text}\n\n"
        "Predicted RMSE of maximum likelihood with unknown phases. It is an approximation that\n"
        "takes each path alone, raised to the bound where that is higher\n"
        f"{_text(predicted)}"
    )


def as_simulated(survey: Survey, with_rows: bool) -> str:
    """Maximum likelihood's real errors."""
    trials = survey.trials
    assert trials and trials.missed and trials.false_paths
    (nmse,), (nmse_error,) = trials.nmse.in_db()
    (false_paths,), (false_error,) = trials.false_paths
    lines = [
        f"Maximum likelihood in {trials.n_trials:,} trials, ± 1 standard error: NMSE {nmse:.1f} ± "
        f"{nmse_error:.1f} dB, and {false_paths:.2f} ± {false_error:.2f} false paths a trial."
    ]
    if with_rows:
        columns = _labels(survey) | {"missed": [f"{share:.0%}" for share in trials.missed.value[0]]}
        for name in [name for name in trials.mse if name not in ("gain", "phase")]:
            pairs = zip(*(each[0] for each in trials.rmse(name)), strict=True)
            columns[heading(name)] = [
                "-" if np.isnan(e) else f"{x:.3g} ± {e:.1g}" for x, e in pairs
            ]
        lines += ["RMSE over the trials that found the path", _text(columns)]
    return "\n".join(lines)


def _about_nmse(survey: Survey) -> str:
    levels = [
        f"{level:.1f} dB" if level < np.inf else "inf" for level in _quantiles(survey.nmse_db)
    ]
    spread = ", ".join(f"{share} {level}" for share, level in zip(_SHARES, levels, strict=True))
    value = levels[0] if len(survey.links) == 1 else spread
    return f"Lower bound on the NMSE of an unbiased estimate of H: {value}"


def as_summary(survey: Survey) -> str:
    """The spread of the bounds over links, and how many are good."""
    strongest, n_links = survey.strongest, len(survey.links)
    reaches = survey.prediction.reaches_bound & ~is_loose(survey.variances)
    groups = {"each link's strongest": strongest, "all": np.arange(len(reaches))}
    table = {
        "paths": [group for group in groups for _ in _SHARES],
        "": [share for _ in groups for share in _SHARES],
    }
    for name, variances in survey.variances.items():
        spread = (value for chosen in groups.values() for value in _quantiles(variances[chosen]))
        table[heading(name)] = [_shown(name, variance, 3) for variance in spread]
    lines = [
        f"Lower bound on RMSE, over {n_links:,} links with {len(reaches):,} paths",
        _text(table),
        "",
        _about_nmse(survey),
    ]
    for name in survey.angles:
        good = np.count_nonzero(rmse(name, survey.variances[name][strongest]) < _GOOD_DEGREES)
        lines.append(
            f"The strongest path's {name} bound is under {_GOOD_DEGREES} degree "
            f"on {good:,} of {n_links:,} links."
        )
    if not survey.why_no_prediction:
        lines.append(
            f"Taken alone, {reaches[strongest].sum():,} of those paths and {reaches.sum():,} of "
            f"all {len(reaches):,} should reach a bound of under {LOOSE_DEGREES} degrees."
        )
    lines.append("For every path's row, add --out FILE.csv or --table.")
    return "\n".join(lines)


def _quantiles(values: Array) -> Array:
    """Values that occur, since one half-way to inf would mean nothing."""
    return np.quantile(values, list(_SHARES.values()), method="inverted_cdf")
