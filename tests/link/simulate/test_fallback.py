"""An ngspice that steps in a way of its own must not fail a run."""

import pytest

from kljn_spice import Design, run
from kljn_spice.spice.process import find_ngspice


def stray_ngspice(folder, monkeypatch, condition):
    """The real one, but where `condition` holds, its longest step is one that misses the grid."""
    path = folder / "stray"
    path.write_text(
        f"#!/bin/sh\nif grep -qs '^.tran' loop.cir && {condition}; then echo >> {folder}/count\n"
        """awk '/^.tran/ { $5 = $5 * 0.9337 } { print }' loop.cir > new && mv new loop.cir; fi\n"""
        f'exec {find_ngspice()} "$@"\n'
    )
    path.chmod(0o755)
    monkeypatch.setenv("KLJN_NGSPICE", str(path))


@pytest.mark.long
@pytest.mark.parametrize("cable", ["rg58", "ideal"])
def test_a_chunk_that_misses_its_samples_is_run_again_on_any_number_of_workers(
    tmp_path, monkeypatch, cable
):
    design = Design(cable=cable, samples=12)
    usual = run(design, bits=1100)
    # The trial that chooses the steps has only one loop, and so sees no fault.
    stray_ngspice(tmp_path, monkeypatch, "grep -qs '^X1 ' loop.cir")
    alone, together = (run(design, bits=1100, jobs=jobs) for jobs in (1, 2))
    # Two runs of two chunks, each of them twice. A real cable's prediction also has one trial.
    assert (tmp_path / "count").read_text().count("\n") == 8 + 2 * (cable == "rg58")
    assert alone == together
    for pair, levels in usual.levels.items():
        assert alone.levels[pair] == pytest.approx(levels, rel=0.002, abs=0)


@pytest.mark.long
def test_an_ngspice_that_never_stays_on_the_grid_still_runs_and_doctor_says_so(
    tmp_path, monkeypatch, cli
):
    design = Design(switch="dg419", bandwidth="100k", samples=20)
    stray_ngspice(tmp_path, monkeypatch, "true")
    result = run(design, bits=400)
    for pair, levels in result.levels.items():
        for probe, level in levels.items():
            error = result.level_errors[pair][probe]
            assert abs(level - result.predicted_levels[pair][probe]) < 4 * error < 0.2 * level
    outcome = cli("doctor")
    assert outcome.code == 0
    assert outcome.out.count("does not land, so runs fall back") == outcome.out.count("on the grid")
    assert "sample by sample" in outcome.out
