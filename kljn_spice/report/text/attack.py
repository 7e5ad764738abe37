"""An attack's result as plain text."""

from kljn_spice.report.numbers import bit_rate, percent, rate
from kljn_spice.report.text.layout import heading, paragraph, table
from kljn_spice.results.result import AttackRow, KeyRow, Result


def attack_text(result: Result) -> str:
    return "\n\n".join([*leak_parts(result), heading(result)])


def _answer(result: Result) -> list[str]:
    rows = [row for row in result.attacks if row.success is not None]
    if not rows or not result.keys:
        return []
    best = max(rows, key=lambda row: row.success or 0)
    key = max(result.keys, key=lambda key: key.secret_rate or 0)
    settled = "" if not result.eve or result.eve["edges"] else " of the settled circuit"
    success = percent(best.success, best.success_low, best.success_high)
    return [
        paragraph(
            f"Eve's best attack guesses {success} of the mixed periods{settled}, where 50% is no "
            f"leak. That leaves a net secret rate of {_secret_rate(key)}."
        )
    ]


def leak_parts(result: Result) -> list[str]:
    attacks = table(
        ["attack", "Eve's success (95%)", "her doubt, bits", "mixed periods"],
        [
            [a.name, percent(a.success, a.success_low, a.success_high), _doubt(a), f"{a.trials:,}"]
            for a in result.attacks
        ],
    )
    alarms = [
        paragraph(
            f"Comparing their currents, Alice and Bob notice the injection in {a.detected:.1%} of "
            "periods. Without one, the alarm would sound in about 0.1%."
        )
        for a in result.attacks
        if a.detected is not None
    ]
    if any(a.success_high is not None and a.success_high < 0.45 for a in result.attacks):
        alarms.append("A success well below 50% is a leak too: Eve need only invert that guess.")
    edges = [paragraph(result.diagnosis["edges"])] if "edges" in result.diagnosis else []
    return [*_answer(result), attacks, *edges, *alarms, *_keys(result)]


def _doubt(row: AttackRow) -> str:
    if row.doubt is None or row.doubt_low is None or row.doubt_high is None:
        return "-"
    return f"{row.doubt:.3f} ±{max(row.doubt_high - row.doubt, row.doubt - row.doubt_low):.3f}"


def _secret_rate(key: KeyRow) -> str:
    low, high = bit_rate(key.secret_rate_low), bit_rate(key.secret_rate_high)
    return f"{bit_rate(key.secret_rate)} ({low} to {high})"


def _keys(result: Result) -> list[str]:
    if not result.keys:
        return []
    rounds = result.design.xor_rounds
    rates = table(
        ["bits per period", "key", "secret", "net secret", "with", "key BER (95%)"],
        [
            [
                k.scheme,
                f"{k.key_bits_per_period:.3f}",
                f"{k.secret_bits_per_period:.3f}",
                f"{k.net_secret_bits_per_period:.3f}",
                k.detector,
                rate(k.key_ber, k.key_ber_low, k.key_ber_high),
            ]
            for k in result.keys
        ],
    )
    per_second = table(
        ["scheme", "net secret rate (95%)"], [[k.scheme, _secret_rate(k)] for k in result.keys]
    )
    guesses = table(
        ["Eve guesses", "by", "single key bits", "XOR of neighbouring LL/HH bits"],
        [
            [
                k.scheme,
                k.attack,
                percent(k.bit_success, k.bit_success_low, k.bit_success_high),
                percent(
                    k.neighbour_xor_success,
                    k.neighbour_xor_success_low,
                    k.neighbour_xor_success_high,
                ),
            ]
            for k in result.keys
        ],
    )
    note = (
        f"Key figures are against Eve's best attack here"
        f"{f', after {rounds} XOR round(s)' if rounds else ''}. Key and secret suppose that every "
        "reading is right; net secret allows for discards and error correction, and is for the "
        "long-run share of mixed periods. They are estimates "
        "against these attacks, not a proof of security."
    )
    return [per_second, rates, guesses, paragraph(note)]
