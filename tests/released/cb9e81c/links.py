"""The paths, arrays and bands that the cases share."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

import crlb_core as core
import crlb_lab as lab
from crlb_lab import Band, Terminal, planar

HERE = Path(__file__).parent
TRACED = HERE.parent.parent / "data" / "ray_tracers"

F, G = core.codebook("non-uniform", 8, 8), core.codebook("uniform", 6, 7)
PANEL, BEAMS = planar.rectangle(3, 2), planar.codebook("uniform", (3, 2), (4, 3))
BAND = Band.even(200e6, 8)
UNEVEN = Band([-90e6, -35e6, 10e6, 80e6], [1, 0.5, 0, 2], carrier=60e9)


def own_beams(n_antennas, n_beams):
    """Unit-norm chirps: no symmetry of theirs can hide a conjugate or a transpose."""
    antenna, beam = np.ogrid[1 : n_antennas + 1, 1 : n_beams + 1]
    return np.exp(1j * (0.37 * antenna**2 * beam + 0.9 * antenna * beam**2)) / np.sqrt(n_antennas)


ENDS = {
    "lines": lambda: (Terminal(8), Terminal(6, "uniform", 7)),
    "lines along x and z": lambda: (Terminal(8, axis="x", spacing=0.4), Terminal(6, axis="z")),
    "panels": lambda: (Terminal("4x3"), Terminal("2x3", "uniform", "3x4")),
    "one row, one column": lambda: (Terminal("6x1"), Terminal("1x5", "orthogonal")),
    "one antenna": lambda: (Terminal("4x2"), Terminal(1)),
    "own codebooks": lambda: (
        Terminal("3x2", own_beams(6, 5), order="across"),
        Terminal(5, own_beams(5, 4).T, transpose=True, conjugate=True),
    ),
}


def table(name):
    return lab.read_link(HERE / f"{name}.csv")


def deepmimo():
    return lab.read_link(TRACED / "scenario", "t001_tx000_r000_u3")


def sionna():
    """The first link of a recorded scene, from an object that answers as Sionna's Paths did."""
    with np.load(TRACED / "sionna.npz") as stored:
        record = {name.removeprefix("plain_"): stored[name] for name in stored}

    def tensor(name):
        return SimpleNamespace(numpy=lambda: record[name])

    paths = SimpleNamespace(cir=lambda **_: (record["a"], record["tau"]), synthetic_array=True)
    for name in ("valid", "theta_t", "phi_t", "theta_r", "phi_r"):
        setattr(paths, name, tensor(name))
    for end in ("tx", "rx"):
        positions, count = tensor(f"{end}_positions"), int(record[f"{end}_num_ant"])
        array = SimpleNamespace(normalized_positions=positions, num_ant=count)
        setattr(paths, f"{end}_array", array)
    return lab.read_sionna(paths)[0]
