"""The `attack` command: simulates one design with an eavesdropper."""

from dataclasses import replace
from typing import Any

from kljn_spice.cli import options
from kljn_spice.cli.console import show_result
from kljn_spice.cli.run_options import store_and_cluster_options, take_destinations
from kljn_spice.cli.simulate import OUT_HELP, save_run, simulate
from kljn_spice.secrecy.eve.attacks import PASSIVE


@options.command
@options.setting_options(
    "attack", "bits", "seed", "engine", "max_leak", "jobs", attack=("passive",)
)
@options.generator_option
@store_and_cluster_options
@options.out_option(OUT_HELP)
@options.output_options
@options.design_options
def attack(as_json: bool, **flags: Any) -> None:
    """Measure what an eavesdropper learns.

    \b
    Examples:
      kljn-spice attack --out out
      kljn-spice attack --cable cat5e --length 50m --bandwidth 1kHz \\
          --temperature 1e15 --ramp 4
      kljn-spice attack --attack current-injection --injection 0.1
    """
    from kljn_spice.diagnostics.finding import drop_none, in_words
    from kljn_spice.secrecy.advice import steady_state_only
    from kljn_spice.secrecy.report.text import attack_text

    where = take_destinations(flags)
    design, settings = options.gather(flags, takes_code=options.OWN_CODE)
    if not settings.is_attack:
        settings = replace(settings, attack=(PASSIVE,))
    edges = in_words(drop_none(steady_state_only(design, settings)))
    result, snapshot = simulate(design, settings, where, in_result=edges)
    show_result(result, attack_text(result), as_json)
    if where.out:
        save_run(result, snapshot, where.out)
    if where.out and snapshot:
        from kljn_spice.report.figures.saving import save_figure
        from kljn_spice.secrecy.report.attack_figure import draw_attack
        from kljn_spice.secrecy.report.margin_figure import draw_margin

        save_figure(draw_attack(result, snapshot), where.out, "attack")
        if result.margin:
            save_figure(draw_margin(result.design, result.margin), where.out, "margin")
