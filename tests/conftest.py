import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from kljn_spice.cli.main import execute

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=20)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=20_000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. The first argument is split at spaces; the rest are not."""

    def call(command, *verbatim):
        code = execute([*command.split(), *map(str, verbatim)])
        return Outcome(code, *capsys.readouterr())

    return call
