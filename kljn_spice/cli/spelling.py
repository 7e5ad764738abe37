"""Spells symbols out where a stream cannot carry them, as on a Windows code page."""

import codecs

SPELL_OUT = "kljn_spice.spell_out"
_SPELLINGS = {
    "Ω": "ohm",
    "µ": "u",
    "μ": "u",
    "±": "+/-",
    "²": "^2",
    "√": "rt",
    "°": "deg",
    "×": "x",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(letter, "?") for letter in letters), error.end


codecs.register_error(SPELL_OUT, _spell_out)
