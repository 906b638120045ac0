import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import F16, flat, random_beams
from scipy import stats

from crlb_core import BoundWarning, bayesian_crlb, bayesian_fim, fim

RICE = dict(power=1, rice_k_db=10)
quiet = pytest.mark.filterwarnings("ignore:.*does not vanish")


def prior_term(**priors):
    return bayesian_fim(F16, F16, noise_var=1e30, **priors).diagonal()


@quiet
@pytest.mark.parametrize(
    ("prior", "expected"),
    [  # E[-(ln p)''] by hand; for a beta, (a+b-1)(a+b-2)(1/(a-2) + 1/(b-2)) / width².
        (stats.uniform(1, 0.5), 0),
        (stats.truncnorm(-2, 1, 1.5, 0.2), 25),
        (stats.norm(1.5, 0.001), 1e6),
        (stats.laplace(1.5, 0.05), 400),
        (stats.beta(4, 4, scale=np.pi), 42 / np.pi**2),
        (stats.beta(2.2, 3, 0.5, 1), 80.64),
    ],
)
def test_angle_prior_information(prior, expected):
    assert_allclose(prior_term(aoa_prior=prior, **RICE)[:2], [0, expected], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [  # Nakagami: m (4m - 3) / ((m - 1) Ω). Log-normal: (1 + 1/s²) exp(2s²).
        (dict(gain_prior=stats.nakagami(2)), 10),
        (dict(gain_prior=stats.nakagami(1.1)), 15.4),
        (dict(gain_prior=stats.nakagami(2, scale=1e-6)), 1e13),
        (dict(gain_prior=stats.nakagami(2, scale=7), power=0.5), 20),
        (dict(gain_prior=stats.lognorm(0.5)), 5 * np.exp(0.5)),
        (dict(gain_prior=stats.rice(2**0.5, scale=0.5)), 11.071594),
        (dict(gain_prior=stats.rayleigh(), fade_cutoff=0), np.inf),
    ],
)
def test_gain_prior_information(setting, expected):
    assert_allclose(prior_term(**setting)[2], expected, rtol=1e-5)


@quiet
def test_quadrature_agrees_with_the_bessel_forms(rng):
    F, G = random_beams(rng, 100, 9), random_beams(rng, 7, 5)
    setting, whole = dict(power=[0.6, 0.4], rice_k_db=3, noise_var=1), stats.uniform(0, np.pi)
    found = bayesian_fim(F, G, aod_prior=whole, aoa_prior=whole, **setting)
    assert_allclose(found, bayesian_fim(F, G, **setting), rtol=1e-8, atol=1e-8)


@quiet
@pytest.mark.parametrize("phase", ["known", "unknown"])
def test_data_term_matches_a_monte_carlo_average(phase, rng):
    F, G, n = random_beams(rng, 5, 4), random_beams(rng, 4, 3), 100_000
    priors = dict(
        aod=[stats.uniform(0.9, 0.5), stats.beta(3, 5, 0.8, 1)],
        aoa=[stats.truncnorm(-2, 3, 2, 0.1)] * 2,
        gain=[stats.nakagami(3), stats.lognorm(0.3, scale=0.5)],
    )
    draws = {k: np.stack([p.rvs(n, random_state=rng) for p in v], -1) for k, v in priors.items()}
    if phase == "unknown":
        draws["gain"] = draws["gain"] * np.exp(2j * np.pi * rng.random((n, 2)))
    J = fim(F, G, **draws, noise_var=1, phase=phase)
    setting = {f"{k}_prior": v for k, v in priors.items()} | dict(phase=phase)
    both, prior_only = bayesian_fim(F, G, noise_var=[1, 1e30], **setting)
    assert (abs(both - prior_only - J.mean(0)) < 4.5 * J.std(0) / n**0.5 + 1e-12).all()
    assert_allclose(
        flat(bayesian_crlb(F, G, noise_var=1, **setting)), np.linalg.inv(both).diagonal()
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (dict(aod_prior=stats.uniform(1, 1), **RICE), "aod_prior does not vanish"),
        (dict(aoa_prior=stats.truncnorm(-1, 6, 1, 0.1), **RICE), "aoa_prior does not vanish"),
        (dict(gain_prior=stats.halfnorm()), "gain_prior does not vanish"),
        (dict(aod_prior=stats.beta(2, 2), **RICE), "infinite information"),
    ],
)
def test_doubtful_priors_warn(setting, message):
    with pytest.warns(BoundWarning, match=message):
        prior_term(**setting)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (dict(aod_prior=stats.uniform(30, 60), **RICE), "aod_prior covers.*radians"),
        (dict(aod_prior=stats.beta, **RICE), "frozen"),
        (dict(aod_prior=stats.poisson(1), **RICE), "frozen continuous"),
        (dict(aod_prior=stats.beta(-1, 1), **RICE), "aod_prior covers"),
        (dict(aod_prior=[stats.beta(4, 4)] * 3, power=[1, 1], rice_k_db=0), "aod_prior.*paths"),
        (dict(gain_prior=stats.norm(1, 1)), "gain_prior covers"),
        (dict(gain_prior=stats.nakagami(2), **RICE), "either"),
        (dict(gain_prior=stats.fisk(2.1)), "too heavy"),
    ],
)
def test_bad_priors(setting, message):
    with pytest.raises(ValueError, match=message):
        prior_term(**setting)
