"""The settings of a run, such as its length, seed and engine, as distinct from the design."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import (
    Count,
    Name,
    Number,
    Several,
    Toggle,
    declare,
    parameters,
    parse_fields,
)
from kljn_spice.values.units import RATIO
from kljn_spice.values.user_code import UserFunction

# The default number of periods in a run, a key exchange, a written netlist and a stimulus.
RUN_BITS, EXCHANGE_BITS, NETLIST_BITS, STIMULUS_BITS = 5000, 64, 8, 200
AUTO, AC = "auto", "ac"
MOST_LISTED = 100_000
_GROUP = "Simulation"
LEAK = Number(RATIO, 0.5, 1, "a blind guess is right half the time")


@dataclass(frozen=True, kw_only=True)
class Settings:
    # fmt: off
    bits: int = declare(RUN_BITS, Count(1, 10**12), _GROUP, "Clock periods to simulate.")
    seed: int = declare(0, Count(0, 2**63 - 1), _GROUP, "Decides all the noise and the bits.")
    engine: str = declare("ngspice", Name(("ngspice", "linear", AC)), _GROUP,
        "Transient analysis; noise filtered through the AC response; or the AC prediction alone, "
        "with no noise simulated.")
    rare: bool | str = declare(False, Toggle((AUTO,)), _GROUP,
        "Importance sampling alone, for error rates too low to count; or counting alone. With "
        "neither, `run` counts, and from 1,000 periods on also samples if errors are few.")
    max_errors: int | None = declare(None, Count(1, 10**12), _GROUP,
        "Stop early, once every scheme and detector has this many errors.")
    attack: tuple[str, ...] = declare((), Several(Name()), _GROUP,
        "Repeatable. `passive` is all that only listen. It may also be FILE.py:FUNCTION.")
    max_leak: float = declare(0.55, LEAK, _GROUP,
        "The margin is the floor at which a wide-band Eve's success passes this.")
    jobs: int | None = declare(None, Count(1, 4096), _GROUP,
        "Chunks to run at once. By default, the cores available.")
    # fmt: on
    # Custom detectors, attacks and generator. No file can set this.
    functions: tuple[UserFunction, ...] = ()
    # Whether the result lists individual periods. Listing does not affect the counts.
    lists_periods: bool = False

    def __post_init__(self) -> None:
        parse_fields(self)
        if self.is_prediction and (self.is_biased or self.is_attack or self.functions):
            name = "--rare" if self.is_biased else "an attack"
            if not (self.is_biased or self.is_attack):
                name = f"a {self.functions[0].role} of your own"
            raise InputError(
                f"--engine ac simulates no noise, so it cannot be used with {name}. Use --engine "
                "linear or ngspice."
            )
        if self.is_biased and self.is_attack:
            raise InputError(
                "--rare distorts the noise that Eve would see, so it cannot be used with an "
                "attack. Run the two separately."
            )

        if self.is_biased and self.generator:
            raise InputError(
                "--rare takes the noise as Gaussian, so it cannot be used with a --generator."
            )

    @property
    def generator(self) -> UserFunction | None:
        return next(iter(self.custom("generator")), None)

    def custom(self, role: str) -> tuple[UserFunction, ...]:
        return tuple(function for function in self.functions if function.role == role)

    @property
    def is_biased(self) -> bool:
        """Whether the run uses only importance sampling (`--rare`), with no plain error count."""
        return self.rare is True

    @property
    def listed_periods(self) -> int:
        """How many periods the result records one by one, if the user asked for such a list.

        It is 0 for an AC prediction, and for a run that uses only importance sampling.
        """
        is_counted = not (self.is_biased or self.is_prediction)
        return min(self.bits, MOST_LISTED) if self.lists_periods and is_counted else 0

    @property
    def is_prediction(self) -> bool:
        """Whether only the AC prediction is computed, with no noise simulated."""
        return self.engine == AC

    @property
    def is_attack(self) -> bool:
        return bool(self.attack or self.custom("attack"))

    @property
    def has_edges(self) -> bool:
        """Whether the engine simulates switching transients, which only ngspice does."""
        return self.engine == "ngspice"

    def to_dict(self) -> dict[str, Any]:
        """The settings that affect a result, in JSON types. `jobs` has no effect and is omitted."""
        values = {name: getattr(self, name) for name in SETTINGS if name != "jobs"}
        if self.functions:
            values["functions"] = [[f.role, f.name, f.digest] for f in self.functions]
        return values | {"attack": list(self.attack)}


SETTINGS = parameters(Settings)
