import json
import os

import mpmath
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from replica.cli import app

os.environ["MPLBACKEND"] = "Agg"
os.environ["REPLICA_DEBUG"] = "1"
# Whether a command is slow enough to report depends on the machine.
os.environ["REPLICA_PROGRESS"] = "0"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60):
        yield


@pytest.fixture
def run():
    """Run the command in this process. An unexpected exception fails the test."""
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def run_json(run):
    def call(*arguments):
        result = run(*arguments, "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return call
