"""A link written out element by element from docs/conventions.md, sharing no code with the lab."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from wideband_oracle import direction


def chirps(n_antennas, n_beams, first):
    """The beams of the reference values: exp(2πj ((n²m + 7nm²) mod 101) / 101) / √N."""
    n, m = np.arange(1, n_antennas + 1)[:, None], np.arange(first, first + n_beams)
    return np.exp(2j * np.pi * ((n**2 * m + 7 * n * m**2) % 101) / 101) / np.sqrt(n_antennas)


def rotation(bearing, downtilt, slant):
    """TR 38.901, Eq. (7.1-2)."""
    c, s = np.cos, np.sin
    about_z = [[c(bearing), -s(bearing), 0], [s(bearing), c(bearing), 0], [0, 0, 1]]
    about_y = [[c(downtilt), 0, s(downtilt)], [0, 1, 0], [-s(downtilt), 0, c(downtilt)]]
    about_x = [[1, 0, 0], [0, c(slant), -s(slant)], [0, s(slant), c(slant)]]
    return np.array(about_z) @ about_y @ about_x


@dataclass
class End:
    positions: np.ndarray
    beams: np.ndarray
    orientation: tuple = (0, 0, 0)
    pattern: object = None

    def response(self, towards, centre, wavelengths_away=None):
        """a(d), times the pattern. A source at a distance gives each element its own length."""
        own = rotation(*self.orientation).T @ towards
        places = self.positions - (self.positions.mean(0) if centre else self.positions[0])
        advance = places @ own
        if wavelengths_away is not None:
            advance = wavelengths_away - np.linalg.norm(wavelengths_away * own - places, axis=1)
        angles = np.arctan2(own[1], own[0]), np.arccos(own[2])
        return np.exp(2j * np.pi * advance) * (self.pattern(*angles) if self.pattern else 1)


@dataclass
class Oracle:
    """`values` holds each parameter of every path. An angle from the axis is for a line along y."""

    tx: End
    rx: End
    frequencies: np.ndarray
    weights: object = 1
    pilots: str = "sweep"
    rf_chains: object = None
    convention: str = "paper"
    wavelength: object = None

    def _response(self, end, terminal, path):
        if end in path:
            own = [np.sin(path[end]), np.cos(path[end]), 0]
            towards = rotation(*terminal.orientation) @ own
        else:
            towards = direction(path[f"{end}_azimuth"], path[f"{end}_zenith"])
        away = path[f"{end}_range"] / self.wavelength if f"{end}_range" in path else None
        return terminal.response(towards, self.convention == "3gpp", away)

    def channel(self, values):
        H = 0
        for index in range(len(values["gain"])):
            path = {name: value[index] for name, value in values.items()}
            t, r = self._response("aod", self.tx, path), self._response("aoa", self.rx, path)
            if self.convention == "paper":
                r = r.conj() / np.sqrt(len(t) * len(r))
            turns = np.exp(-2j * np.pi * self.frequencies * path.get("delay", 0))
            H = H + path["gain"] * np.exp(1j * path["phase"]) * np.einsum("r,t,k->rtk", r, t, turns)
        return H

    def mean(self, values):
        Y = np.einsum("rq,rtk,tp->qpk", self.rx.beams.conj(), self.channel(values), self.tx.beams)
        if self.pilots == "paired":
            k, slots = self.rf_chains or 1, range(Y.shape[1])
            Y = np.array([[Y[k * m + c, m] for m in slots] for c in range(k)])
        return Y * self.weights

    def covariance(self):
        """Of Y's entries on one subcarrier, in C order, at unit noise."""
        G, n_tx, k = self.rx.beams, self.tx.beams.shape[1], self.rf_chains or 1
        if self.pilots == "paired":
            entries = [(k * m + c, m) for c in range(k) for m in range(n_tx)]
        else:
            entries = [(q, p) for q in range(G.shape[1]) for p in range(n_tx)]
        if self.rf_chains is None:
            return np.eye(len(entries))
        q, p = np.transpose(entries)
        at_once = (q[:, None] // k == q // k) & (p[:, None] == p)
        return np.where(at_once, (G.conj().T @ G)[q[:, None], q], 0)

    def fisher(self, values, noise_var, mean=None):
        D = jacobian(mean or self.mean, values)
        D = D.reshape(len(D), -1, len(self.frequencies))
        inverse = linalg.pinvh(self.covariance(), rtol=1e-10)
        return 2 / noise_var * np.einsum("aik,bik->ab", D.conj(), inverse @ D).real

    def bounds(self, values, noise_var):
        """Each parameter's variances, and the NMSE."""
        covariance = inverted(self.fisher(values, noise_var))
        D = jacobian(self.channel, values)
        error = np.trace(covariance @ (D.conj() @ D.T).real)
        variances = covariance.diagonal().reshape(len(values), -1)
        nmse = error / np.sum(abs(self.channel(values)) ** 2)
        return dict(zip(values, variances, strict=True)), nmse


def jacobian(function, values):
    """By central differences: a row for each parameter."""
    rows = []
    for name, value in values.items():
        step = 1e-15 if name == "delay" else 1e-6  # each turns a phase by about a microradian
        for nudge in step * np.eye(len(value)):
            up, down = (function(values | {name: value + sign * nudge}) for sign in (1, -1))
            rows.append((up - down).ravel() / (2 * step))
    return np.array(rows)


def inverted(J):
    scale = np.outer(*[np.sqrt(J.diagonal())] * 2)
    return np.linalg.inv(J / scale) / scale
