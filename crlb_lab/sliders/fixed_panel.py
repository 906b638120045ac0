"""The panel for two fixed paths: Theorem 1."""

import warnings
from typing import Any

import numpy as np

import crlb_core as core
from crlb_lab.estimators.simulation import through
from crlb_lab.pages import style
from crlb_lab.pages.live import Frame, Panel
from crlb_lab.sliders import parts
from crlb_lab.sliders.parts import HOLDS, Trace
from crlb_support.tables import rmse

DEGREES = np.linspace(0, 180, 721)
GAINS = [0.8, 0.6]  # their powers sum to 1
_BLIND_DEGREES = 180 / np.sqrt(12)
_PLOTTED_RANGE = 1e6  # a marker further above the best bound than this is left off the axes


def two_paths(**start: Any) -> Panel:
    """Theorem 1, with a control for each argument of `two_path_frame`."""
    figure, (beams, sweep) = parts.axes(2)
    beams.set(title="The beams, and where the paths leave", ylabel="power gain")
    sweep.set(title="As path 2's AoD moves", ylabel="bound on AoD RMSE (degrees)", yscale="log")
    sweep.yaxis.set_major_formatter("{x:g}")
    for ax, label in ((beams, "angle from the array axis"), (sweep, "path 2's AoD")):
        ax.set(xlabel=f"{label} (degrees)", xlim=(0, 180), xticks=range(0, 181, 30))
    traces = {"beams": Trace(beams, {"color": "0.55", "linewidth": 0.6, "label": "beams"})}
    for path, look in enumerate(style.shades("bound", 2), start=1):
        traces[f"path {path}"] = Trace(beams, look)
        traces[f"sweep {path}"] = Trace(sweep, look | {"label": f"path {path}"}, pinned=True)
    traces["now"] = Trace(sweep, parts.NOW)
    controls = parts.controls({"hold": HOLDS[0]} | start)
    return Panel(controls, two_path_frame, parts.canvas(figure, traces), note=parts.ANTENNA_NOTE)


def two_path_frame(
    aod1_deg: float,
    aod2_deg: float,
    aoa1_deg: float,
    aoa2_deg: float,
    snr_db: float,
    n_antennas: int,
    n_beams: int,
    kind: str,
    phase: str,
    hold: str = HOLDS[0],
) -> Frame:
    F = core.codebook(kind, n_antennas, n_beams)
    aod, aoa = [aod1_deg, aod2_deg], [aoa1_deg, aoa2_deg]
    n = parts.noise_antennas(hold, n_antennas)
    noise = core.noise_variance(snr_db, n, n)
    rest: Any = {"aoa": np.radians(aoa), "gain": GAINS, "noise_var": noise, "phase": phase}
    now = core.crlb(F, F, aod=np.radians(aod), **rest)
    moved = np.column_stack([np.full_like(DEGREES, aod1_deg), DEGREES])
    with warnings.catch_warnings(action="ignore", category=core.BoundWarning):  # both ends are inf
        sweep = rmse("aod", core.crlb(F, F, aod=np.radians(moved), **rest).aod)

    patterns = abs(through(F, np.radians(DEGREES))).T ** 2
    gaps = np.full((n_beams, 1), np.nan)  # so that one line draws every beam
    marked = rmse("aod", now.aod)
    curves: dict[str, tuple[Any, Any]] = {
        "beams": (
            np.tile(np.append(DEGREES, np.nan), n_beams),
            np.hstack([patterns, gaps]).ravel(),
        ),
        "now": (np.full(2, aod2_deg), marked),
    }
    for path in (0, 1):
        curves[f"path {path + 1}"] = np.full(2, aod[path]), np.array([0, 1.05])
        curves[f"sweep {path + 1}"] = DEGREES, sweep[:, path]
    best = sweep.min() if np.isfinite(sweep).any() else 1
    plotted = marked[marked < _PLOTTED_RANGE * best]
    limits = (0, 1.05), parts.decades([best, 30 * best, *plotted], plotted.max(initial=best))

    call = "import numpy as np\n" + parts.opening_lines(
        kind, n_antennas, n_beams, snr_db, hold, "crlb"
    )
    call += (
        f"print(crlb(F, F, aod=np.radians({aod}), aoa=np.radians({aoa}),\n"
        f"           gain={GAINS}, noise_var=noise, phase={phase!r}))"
    )
    return Frame(curves, limits, repr(now), call, _doubt(now))


def _doubt(bound: core.Bound) -> str:
    worst = rmse("aod", np.max([bound.aod, bound.aoa]))
    if not _BLIND_DEGREES < worst < np.inf:  # the core explains an infinite one itself
        return ""
    return (
        f"A bound of {worst:,.0f}° means only that this angle cannot be measured: "
        f"a blind guess errs by {_BLIND_DEGREES:.0f}°."
    )
