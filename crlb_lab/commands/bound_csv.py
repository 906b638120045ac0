"""`crlb bound --out`: a survey as CSV, one row a path."""

from typing import Any

import numpy as np

from crlb_lab.files.outputs import csv_text
from crlb_lab.links.survey import Survey
from crlb_support.tables import column, rmse


def labels(survey: Survey) -> dict[str, list[str]]:
    """What names each path: its link, if the input names links, and its lines."""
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
    predicted = {
        f"predicted_{column(name)}": rmse(name, mse) for name, mse in prediction.mse.items()
    }
    predicted_delay = predicted.pop("predicted_delay_rmse_ns", None)
    columns: dict[str, Any] = {
        **labels(survey),
        "path_snr_db": survey.path_snr_db,
        **bounds,
        "path_gain": np.concatenate([abs(link.paths.gain) for link in survey.links]),
        "noise_var": [link.noise for link in survey.links for _ in link.paths.lines],
        **delay,
        "outlier_chance": prediction.outlier_chance,
        **predicted,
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
    if predicted_delay is not None:
        columns["predicted_delay_rmse_ns"] = predicted_delay
    columns["verdict"] = prediction.verdict.tolist()
    return csv_text(list(columns), zip(*columns.values(), strict=True))
