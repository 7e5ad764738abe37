import numpy as np
import pytest

from kljn_spice import Design, run
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.waveforms import Waveforms
from kljn_spice.link.simulate.ac_analysis import measure_response
from tests.support import johnson_rms


def test_the_adc_rounds_to_its_codes_and_clips_at_full_scale():
    full_scale = 2 * johnson_rms(5e3)
    true = np.tile(np.array([-9, -0.3, 0.1, 0.6, 9]) * full_scale, (4, 1, 1))
    design = Design(adc_bits=2, adc_range=2)
    instrument = Instrument.of_parties(design, measure_response(design))
    seen = instrument.measure(Waveforms(np.arange(1), true, slice(None)), None)
    assert seen.signals[0, 0] / full_scale == pytest.approx([-0.75, -0.25, 0.25, 0.75, 0.75])


@pytest.mark.long
def test_noise_and_quantisation_add_their_textbook_variances():
    result = run(Design(cable="ideal", snr=10, adc_bits=5), engine="linear", bits=100_000)
    unit = johnson_rms(500) ** 2
    expected = unit * (1 + (1 + 20 / 11 + 10) / 3 / 10 + (8 * 10**0.5 / 32) ** 2 / 12)
    assert result.predicted_levels["LL"]["bob_voltage"] / expected == pytest.approx(1, abs=1e-3)
    assert result.levels["LL"]["bob_voltage"] / expected == pytest.approx(1, abs=4e-3)


@pytest.mark.long
def test_clipping_is_predicted_as_it_is_measured():
    result = run(Design(cable="ideal", adc_bits=12, adc_range=1), engine="linear", bits=100_000)
    # A normal variable clipped at one standard deviation keeps 1 - 2 φ(1) of its variance.
    expected = johnson_rms(5e3) ** 2 * 0.51606
    for levels in (result.levels, result.predicted_levels):
        assert levels["HH"]["alice_voltage"] / expected == pytest.approx(1, abs=3e-3)
