"""A `LinkReport` as a figure."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from crlb_lab.pages import style
from crlb_support.tables import rmse

_COLUMNS = 3


def figure(report: Any) -> Any:
    names = [name for name in report.mse if name not in ("gain", "phase")]
    n_panels = 2 + (2 + len(names) if report.missed else 0)
    n_columns, n_rows = min(n_panels, _COLUMNS), math.ceil(n_panels / _COLUMNS)
    snr_db, order = report.snr_db, report.snr_db.argsort()
    with plt.rc_context(style.RC):
        picture = plt.figure(figsize=(9.6, 2.9 * n_rows + 0.9))
        axes = [picture.add_subplot(n_rows, n_columns, 1 + i) for i in range(n_panels)]
        axes[0].errorbar(snr_db, *report.nmse.in_db(), label="simulated", **style.measured())
        bound_db = 10 * np.log10(report.nmse_bound[order])
        line: Any = style.concept("bound") | {"marker": "_"}  # a marker, in case there is one SNR
        axes[0].plot(snr_db[order], bound_db, label="Cramér-Rao bound", **line)
        axes[1].errorbar(snr_db, *report.gain_loss_db, **style.measured())
        labels = ["NMSE (dB)", "beamforming gain lost (dB)"]
        if report.missed:
            axes[2].errorbar(snr_db, *report.false_paths, **style.measured())
            labels += [
                "false paths a trial",
                "share of trials missed",
                *map(style.rmse_label, names),
            ]
            _draw_paths(report, axes[3], dict(zip(names, axes[4:], strict=True)))
        for ax, label in zip(axes, labels, strict=True):
            ax.set(xlabel="SNR (dB)", ylabel=label)
        title = f"{report.n_trials:,} trials, ± 1 standard error; lines are bounds"
        picture.suptitle(title, size=10)
        style.legend(*axes, columns=4)
    return picture


def _draw_paths(report: Any, missed_axis: Any, axes: dict[str, Any]) -> None:
    snr_db, order = report.snr_db, report.snr_db.argsort()
    for index, (path, label) in enumerate(report.shown_paths().items()):
        points, text = style.points(index), "path " + label.replace("$", r"\$")
        missed_axis.errorbar(
            snr_db, *(each[:, path] for each in report.missed), label=text, **points
        )
        for name, ax in axes.items():
            ax.errorbar(snr_db, *(each[:, path] for each in report.rmse(name)), **points)
            bound = rmse(name, report.bound[name][order, path])
            ax.plot(snr_db[order], bound, marker="_", linewidth=1, **style.line(index))
    for ax in axes.values():
        if np.isfinite(ax.dataLim.y1):
            ax.set_yscale("log")
            style.plain_ticks(ax.yaxis)
