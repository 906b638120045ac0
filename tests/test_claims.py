"""A verdict must follow its test."""

import pytest

import crlb_core
from crlb_lab import claims


@pytest.mark.parametrize(
    ("tests", "expected"),
    [
        (([True, True], False), "holds"),
        (([True, False], [True]), "holds if so"),
        (([True, False], [True, False]), "does not hold"),
    ],
)
def test_the_three_verdicts(tests, expected):
    assert claims.verdict(*tests, "if so") == expected


def test_a_wrong_fisher_matrix_overturns_the_theorem(monkeypatch):
    right = crlb_core._fisher
    monkeypatch.setattr(crlb_core, "_fisher", lambda *vectors: 1.1 * right(*vectors))
    assert {claim.verdict for claim in claims.formulas(0)} == {"does not hold"}
