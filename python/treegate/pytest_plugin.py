"""Fixtures for pytest, which finds them once treegate is installed.

The config comes from `@pytest.mark.treegate(config)`, from `treegate_config` in pytest's settings, or from a
fixture of your own with that name.
"""

import pytest

from .fabric import Fabric
from .planning import Config, Plan, plan

_PLANS = pytest.StashKey[dict[str, Plan]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("treegate_config", "the config file of tests without a treegate mark", type="paths")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "treegate(config): YAML text or a Path, for the treegate fixtures")


@pytest.fixture
def treegate_config(request: pytest.FixtureRequest) -> Config:
    """The config that the other fixtures use."""
    mark = request.node.get_closest_marker("treegate")
    given: list[Config] = list(mark.args) if mark else request.config.getini("treegate_config")
    if len(given) != 1:
        pytest.fail("give one config with @pytest.mark.treegate(config), or set treegate_config", pytrace=False)
    return given[0]


@pytest.fixture
def treegate_plan(request: pytest.FixtureRequest, treegate_config: Config) -> Plan:
    """The config's plan. It is made once for all tests that have the same text or path."""
    plans = request.config.stash.setdefault(_PLANS, {})
    key = repr(treegate_config)
    if key not in plans:
        plans[key] = plan(treegate_config)
    return plans[key]


@pytest.fixture
def treegate_fabric(treegate_plan: Plan) -> Fabric:
    """Software switches with that plan, new for each test."""
    return treegate_plan.fabric()
