"""Verdicts against the joint estimator, for tests and benchmarks alike."""

from typing import NamedTuple

import numpy as np

from crlb_lab import Band, Link, Paths, Terminal

LINKS = [
    Link(Terminal(8), Terminal(8)),
    Link(Terminal(16), Terminal(4)),
    Link(Terminal(8), Terminal(4), Band.even(400e6, 8)),
    Link(Terminal(16, "random", 40), Terminal(8, "random", 80, seed=1), None, "paired", 2),
]


class Tally(NamedTuple):
    """Counts of paths."""

    paths: int
    deserved: int  # found in 95% of trials, with every angle and delay under 1.5 times its bound
    assured: int
    false: int
    false_if_alone: int  # had each path been judged by its threshold alone

    @property
    def share_given(self):
        return (self.assured - self.false) / self.deserved


def clustered_links(count, seed):
    """Two to five paths in one to three clusters, over 20 dB, with the strongest at 20 to 45 dB."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        link, n_paths = LINKS[index % len(LINKS)], rng.integers(2, 6)
        cluster, spread = rng.integers(0, rng.integers(1, 4), n_paths), rng.uniform(0.03, 0.25)
        aod, aoa = rng.uniform(0.8, 2.3, (2, 3))[:, cluster] + rng.normal(0, spread, (2, n_paths))
        delay_ns = rng.uniform(3, 14, 3)[cluster] + rng.normal(0, 8 * spread, n_paths)
        gain = 10 ** -rng.random(n_paths) * np.exp(2j * np.pi * rng.random(n_paths))
        paths = Paths.of(aod=aod, aoa=aoa, delay=1e-9 * delay_ns.clip(0, 17), gain=gain)
        strongest_db = link.bound(paths, noise_var=1).path_snr_db.max()
        yield link, paths, 10 ** ((strongest_db - rng.uniform(20, 45)) / 10)


def joint_estimator(Y, link, noise_var):
    return link.estimate(Y, noise_var=noise_var)


def tally(cases, n_trials):
    """For some (link, paths, noise_var)."""
    counts = np.zeros(5, int)
    for link, paths, noise in cases:
        trials = {"noise_var": noise, "n_trials": n_trials, "progress": False}
        report = link.evaluate(joint_estimator, paths, **trials)
        predicted = link.predict(paths, noise_var=noise)
        is_near = [report.mse[name].value < 1.5**2 * report.bound[name] for name in predicted.mse]
        deserved = np.all(is_near, axis=(0, 1)) & (report.missed.value[0] <= 0.05)
        assured, alone = predicted.reaches_bound, predicted.path_snr_db >= predicted.threshold_db
        each = deserved, assured, assured & ~deserved, alone & ~deserved
        counts += [paths.n_paths, *map(np.count_nonzero, each)]
    return Tally(*counts.tolist())
