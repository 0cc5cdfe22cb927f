"""The whole product of the pairings that test_pairings.py samples. Run by `make test-pairings`."""

from itertools import product

import pytest

from missel.options.families import FAMILIES
from tests.test_pairings import PENALTIES, REGRESSIONS, check_pairings


@pytest.mark.parametrize(
    ("method", "family", "penalty", "weighted", "keep"),
    list(product(REGRESSIONS, FAMILIES, PENALTIES, (False, True), (False, True))),
)
def test_every_pairing_works_or_is_refused(method, family, penalty, weighted, keep):
    check_pairings(method, family, [(penalty, weighted, keep)])
