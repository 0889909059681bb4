import pytest

from cssmp_advisor import import_table, make_plan
from cssmp_advisor.plan import comparisons
from cssmp_env import InputNotice
from support import TESTS


@pytest.fixture(scope="session")
def bakery():
    with pytest.warns(InputNotice, match="not taken off"):
        return import_table(TESTS / "cases" / "rules" / "bakery.csv", budget=60_000)


@pytest.fixture(scope="session")
def bakery_plan(bakery):
    return make_plan(bakery)


@pytest.fixture
def one_estimate(monkeypatch):
    """Move only the first estimate, since moving all is most of the work on a small plan."""
    monkeypatch.setattr(comparisons, "SENSITIVITY_WORK", 1)
    monkeypatch.setattr(comparisons, "MIN_EXACT_MOVES", 0)
