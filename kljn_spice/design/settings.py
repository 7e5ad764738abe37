"""How a design is to be simulated, as opposed to what is simulated."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.errors import InputError
from kljn_spice.parsing.kinds import Count, Name, Several, Toggle
from kljn_spice.parsing.parameter import declare, parameters, parse_fields

# The periods of a run, of a key exchange, of a written netlist and of a stimulus, where none are
# asked for.
RUN_BITS, EXCHANGE_BITS, NETLIST_BITS, STIMULUS_BITS = 5000, 64, 8, 200
# The periods with which ngspice checks a budget's predictions, and confirms an optimum.
BUDGET_BITS, OPTIMUM_BITS = 2000, 20_000
_GROUP = "Simulation"


@dataclass(frozen=True, kw_only=True)
class Settings:
    # fmt: off
    bits: int = declare(RUN_BITS, Count(1, 10**12), _GROUP, "Clock periods to simulate.")
    seed: int = declare(0, Count(0, 2**63 - 1), _GROUP, "Decides all the noise and the bits.")
    engine: str = declare("ngspice", Name(("ngspice", "linear")), _GROUP,
        "Transient analysis, or noise filtered through the AC response.")
    rare: bool = declare(False, Toggle(), _GROUP,
        "Importance sampling, for error rates too low to count.")
    max_errors: int | None = declare(None, Count(1, 10**12), _GROUP,
        "Stop early, once every scheme and detector has this many errors.")
    attack: tuple[str, ...] = declare((), Several(Name()), _GROUP,
        "Repeatable. `passive` stands for all passive attacks that the engine supports.")
    jobs: int | None = declare(None, Count(1, 4096), _GROUP,
        "Chunks to run at once. By default, the cores available.")
    # fmt: on

    def __post_init__(self) -> None:
        parse_fields(self)
        if self.rare and self.attack:
            raise InputError(
                "--rare distorts the noise that Eve would see, so it cannot be used with an "
                "attack. Run the two separately."
            )

    def to_dict(self) -> dict[str, Any]:
        """What decides a result, in JSON types. The number of jobs never does."""
        values = {name: value for name, value in vars(self).items() if name != "jobs"}
        return values | {"attack": list(self.attack)}


SETTINGS = parameters(Settings)
