"""Fixtures for pytest, which finds them once treegate is installed.

The config comes from `@pytest.mark.treegate(config)`, from `treegate_config` in pytest's settings, or from a
fixture of your own with that name.

pytest loads this module into every run, also of projects that never use treegate. So it has to work with pytest 6.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pytest

from .fabric import Fabric
from .planning import Config, Plan, plan
from .timed import Network


def pytest_addoption(parser: pytest.Parser) -> None:
    # Both types resolve a name against the folder of pytest's settings. Neither exists in all versions.
    kind: Any = "pathlist" if pytest.__version__.startswith("6.") else "paths"
    parser.addini("treegate_config", "the config file of tests without a treegate mark", type=kind)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "treegate(config): YAML text or a Path, for the treegate fixtures")


@pytest.fixture
def treegate_config(request: pytest.FixtureRequest) -> Config:
    """The config that the other fixtures use."""
    mark = request.node.get_closest_marker("treegate")
    given: list[Config] = list(mark.args) if mark else list(map(Path, request.config.getini("treegate_config")))
    if len(given) != 1:
        pytest.fail("give one config with @pytest.mark.treegate(config), or set treegate_config", pytrace=False)
    return given[0]


@pytest.fixture(scope="session")
def _treegate_plans() -> dict[str, Plan]:
    return {}


@pytest.fixture
def treegate_plan(_treegate_plans: dict[str, Plan], treegate_config: Config) -> Plan:
    """The config's plan. It is made once for all tests that have the same text or path."""
    key = repr(treegate_config)
    if key not in _treegate_plans:
        _treegate_plans[key] = plan(treegate_config)
    return _treegate_plans[key]


@pytest.fixture
def treegate_fabric(treegate_plan: Plan) -> Fabric:
    """Software switches with that plan, new for each test."""
    return treegate_plan.fabric()


@pytest.fixture
def treegate_network(treegate_plan: Plan) -> Network:
    """That plan's network in virtual time, new for each test."""
    return treegate_plan.network()


@pytest.fixture
def treegate_live_network(treegate_plan: Plan) -> Network:
    """The same with the controller, which has settled."""
    return treegate_plan.network(live=True)
