"""Registers the text that Python displays for `Stimulus` and `Analysis` objects."""

from kljn_spice.bench.records import Analysis, Stimulus
from kljn_spice.bench.report.text import analysis_text
from kljn_spice.report.description import describe_loop
from kljn_spice.values.display import outline, summary

summary.register(Analysis, analysis_text)


@outline.register
def _stimulus_outline(stimulus: Stimulus) -> str:
    return describe_loop(stimulus.design)
