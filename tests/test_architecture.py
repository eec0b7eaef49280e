"""Imports run one way: from daemon to replay to optimiser."""

import ast

import pytest

from tests.support import ROOT

CLEARINGS = ["capacity_auction", "day_ahead", "mfrr", "reserve_capacity"]
PARTS = ["activation", *CLEARINGS]
SHELL_ONLY = ["asyncio", "socket", "aiohttp", "aiomqtt", "paho", "click", "prometheus_client", "structlog"]
NEVER = ["pandas", "scipy", "pyomo", "linopy", "tests"]

FORBIDDEN = {
    "daemon": [*NEVER, "highspy"],
    "replay": [*NEVER, "highspy", "daemon", "aiohttp", "aiomqtt", "click"],
    "optimiser": [*NEVER, *SHELL_ONLY, "daemon", "replay"],
    "optimiser/files": [f"optimiser.{part}" for part in PARTS],
    "optimiser/highs": [f"optimiser.{part}" for part in PARTS],
} | {f"optimiser/{part}": ["highspy", *(f"optimiser.{other}" for other in PARTS if other != part)] for part in PARTS}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_a_package_imports_nothing_above_or_beside_it(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    forbidden = tuple(f"{name}." for name in FORBIDDEN[folder])
    assert paths
    assert not [(path.name, name) for path in paths for name in imported(path) if f"{name}.".startswith(forbidden)]
