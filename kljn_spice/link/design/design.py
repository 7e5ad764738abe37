"""The `Design` class, which holds a link's parameters and circuit, and variants of a design."""

import copy
import inspect
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from kljn_spice.link.design.board import Board, build_board
from kljn_spice.link.design.keywords import Keywords, describe_keywords
from kljn_spice.link.design.parameters import (
    DERIVED,
    MODEL_VALUE,
    PARAMETERS,
    PARTIES,
    SLOTS,
    USUAL_SCHEMES,
    DefaultSchemes,
)
from kljn_spice.link.design.slots import model_value, settable_names
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import suggest
from kljn_spice.values.plain_data import to_plain


@dataclass(frozen=True, init=False, repr=False)
class Design(Keywords):
    """A KLJN link: its resistors, cable, switches, instruments and protocol.

    Give each value as a number in SI units, or as text such as "4k7". A design cannot be changed,
    so use `replace` for a variant.

    {keywords}

    Raises
    ------
    InputError
        If a value, a combination of values or a model cannot be used.

    Examples
    --------
    >>> Design(r_low="4k7", length="100 ft").length
    30.48
    """

    # A slot and not a field, so that it stays out of `vars`, comparisons and the JSON.
    __slots__ = ("_board",)

    def __repr__(self) -> str:
        usual = vars(Design(resistors=self.resistors))
        given = [n for n, v in vars(self).items() if v != usual[n] or (n == "resistors" and v)]
        given = [name for name in given if self.derived_from(name) != "party_model"]
        return f"Design({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_board", build_board(self))

    @property
    def board(self) -> Board:
        """The design's circuit, built once. For internal use, and not part of the public API."""
        board: Board = object.__getattribute__(self, "_board")
        return board

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed, as the constructor would make it.

        A value that was worked out from another, such as the temperature from `generator_rms`, is
        worked out again, or returns to its default.

        >>> Design(generator_rms=1).replace(generator_rms=None).temperature
        300.0
        """
        changes = self._with_model_values(changes)
        for name in changes.keys() - PARAMETERS.keys():
            raise InputError(f"There is no parameter {name}. {suggest(name, PARAMETERS)}.")
        kept = dict(vars(self))
        for name, sources in DERIVED.items():
            changes |= {s: PARAMETERS[s].parse(changes[s]) for s in sources if s in changes}
            if any(kept[source] or changes.get(source) for source in sources):
                del kept[name]
        # A design file lists the default schemes explicitly, but a larger bank cannot use them.
        is_spelt_out = self.scheme == USUAL_SCHEMES and len(changes.get("resistors", ())) > 2
        if isinstance(self.scheme, DefaultSchemes) or is_spelt_out:
            del kept["scheme"]
        return type(self)(**(kept | changes))

    def as_measured(self) -> Self:
        """A copy that keeps its party models' measured resistances and gains at any bandwidth.

        A change of bandwidth normally measures them again. Not part of the public API.
        """
        if not self.party_model or self.party_model.band:
            return self
        return self.replace(party_model=self.party_model.changed(band=self.bandwidth))

    def _with_model_values(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Merge model.NAME changes into `model_param`, and drop the values of removed models."""
        named = {name: v for name, v in changes.items() if name.startswith(MODEL_VALUE)}
        changes = {name: v for name, v in changes.items() if name not in named}
        gone = {
            n: None for n in SLOTS.values() if str(changes.get(n, "")).strip().lower() == "none"
        }
        if "party_model" in gone:
            changes = {"model_nominal": (), "adc_full_scale": None} | changes
        if gone and self.model_param and "model_param" not in changes:
            without = copy.copy(self)
            vars(without).update(gone)
            kept = settable_names(without)
            changes["model_param"] = {n: v for n, v in self.model_values.items() if n in kept}
        if named:
            held = PARAMETERS["model_param"].parse(changes.get("model_param", self.model_param))
            merged = dict(pair.split("=") for pair in held)
            changes["model_param"] = merged | {
                name.removeprefix(MODEL_VALUE).lower(): value for name, value in named.items()
            }
        return changes

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> float | None:
            """Look up a model parameter by the name that sweeps and searches use, model.NAME."""
            if not name.startswith(MODEL_VALUE):
                raise AttributeError(f"A design has no {name}.")
            return self.model_values.get(name.removeprefix(MODEL_VALUE).lower())

    def to_dict(self) -> dict[str, Any]:
        """The complete design in JSON types, the text of model files included."""
        values: dict[str, Any] = to_plain(self)
        return values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        object.__setattr__(self, "_board", build_board(self))


Design.__doc__ = inspect.cleandoc(Design.__doc__ or "").format(keywords=describe_keywords())


def simulated_circuit(design: Design) -> Design:
    """A copy of the design in which parameters that cannot affect a waveform are reset."""
    return design.replace(**{n: p.default for n, p in PARAMETERS.items() if not p.simulated})


def as_built(design: Design, changes: dict[str, Any]) -> Design:
    """A copy of the design with `changes`, treating changed model parameters as component errors.

    Those have keys of the form model.NAME. A party model's generator voltages, sense gains and
    thresholds stay as designed for the nominal values.
    """
    names = [name.rpartition(".")[2].lower() for name in changes if name.startswith(MODEL_VALUE)]
    if not (names and design.party_model):
        return design.replace(**changes)
    nominal = design.nominal_values
    for name, party in itertools.product(names, PARTIES):
        value = model_value(design, f"{party}.{name}")
        if value is not None and name not in nominal:
            nominal.setdefault(f"{party}.{name}", value)
    return design.replace(**changes, model_nominal=nominal)


def ideal_parties(design: Design) -> Design:
    """The design with ideal resistors and generators in place of the user's party circuits."""
    if not design.party_model:
        return design
    alice, bob = design.banks
    changes: dict[str, Any] = {"party_model": None, "bob_party_model": None, "resistors": alice}
    if alice != bob:
        changes |= {"bob_resistors": bob, "temperature_offset": False}
    for party, rms in zip(PARTIES, design.board.nominal_rms, strict=True):
        if getattr(design, f"{party}_generators"):
            changes[f"{party}_generators"] = rms
    return design.replace(**changes)
