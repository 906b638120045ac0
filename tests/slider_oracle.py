"""What the kernel-free sliders show, and what the library's public calls say they should."""

import numpy as np
import pytest
from oracles import F16
from scipy import special, stats

from crlb_core import BoundWarning, bayesian_crlb
from crlb_lab import ziv_zakai


def library(snr_db, rice_k_db, n_paths, sector_deg):
    snr_db, rice_k_db = np.broadcast_arrays(snr_db, rice_k_db)
    power = np.exp(-0.5 * np.arange(n_paths))
    channel = {"power": power / power.sum(), "noise_var": 256 * 10 ** (-snr_db / 10)}
    channel["rice_k_db"] = rice_k_db[..., None] * np.ones(n_paths)
    if sector_deg == 180:
        bound = bayesian_crlb(F16, F16, **channel)
    else:
        sector = stats.uniform(np.radians(90 - sector_deg / 2), np.radians(sector_deg))
        channel |= {"aod_prior": sector, "aoa_prior": sector}
        with pytest.warns(BoundWarning, match="does not vanish"):
            bound = bayesian_crlb(F16, F16, **channel)
    # The powers sum to 1, so the gains' variances sum to that of one path of unit power.
    k = 10 ** (rice_k_db / 10)
    laguerre = (1 + k) * special.i0e(k / 2) + k * special.i1e(k / 2)  # in Rice's mean
    gain_variance = 1 - np.pi / 4 * laguerre**2 / (k + 1)
    return {
        "total": bound.total,
        "angles": bound.aod.sum(-1) + bound.aoa.sum(-1),
        "gains": bound.gain.sum(-1),
        "valid": ziv_zakai(F16, F16, **channel).total,
        "guess": n_paths * np.radians(sector_deg) ** 2 / 6 + gain_variance,
    }


def expected(snr_db, rice_k_db, n_paths, sector_deg):
    found = library(snr_db, rice_k_db, n_paths, sector_deg)
    rounded = {name: float(f"{value:.3g}") for name, value in found.items()}
    return rounded | {"snr": snr_db, "rice": rice_k_db}


def shown(root):
    texts = {
        out.get_attribute("data-shows"): out.inner_text() for out in root.locator("output").all()
    }
    return {name: float(text.removesuffix(" dB")) for name, text in texts.items()}


def drag(slider, to):
    """With the mouse, from the middle of the track to this fraction of its length."""
    slider.hover()
    box, mouse = slider.bounding_box(), slider.page.mouse
    thumb = 16  # pixels, of which half lie beyond each end of the track
    mouse.down()
    x = box["x"] + thumb / 2 + to * (box["width"] - thumb)
    mouse.move(x, box["y"] + box["height"] / 2, steps=4)
    mouse.up()
