"""A channel that is no ECG has no say."""

import numpy as np
import pytest
from support import beats_of, signal_of

FS = 360
TIMES = np.arange(30 * FS) / FS
JUNK = {
    "respiration": 40 * np.sin(1.6 * TIMES) + np.random.default_rng(0).normal(0, 0.02, len(TIMES)),
    "trigger": 5.0 * (TIMES % 1.3 < 0.1),
    "steps": np.random.default_rng(0).integers(8, size=15).repeat(2 * FS).astype(float),
    "open input": np.random.default_rng(0).normal(size=len(TIMES)),
}


@pytest.mark.parametrize("record", ["mitdb/119", "mitdb/220"])
@pytest.mark.parametrize("junk", JUNK)
def test_a_clean_lead_beside_it_gives_the_same_beats(record, junk):
    clean = signal_of(record)[0][60 * FS : 90 * FS, 0]
    found, alone = (
        [beat for beat in beats_of(signal, FS) if 3 * FS < beat.sample < 29 * FS]
        for signal in (np.column_stack([JUNK[junk], clean]), clean)
    )
    assert [beat.label for beat in found] == [beat.label for beat in alone]
    np.testing.assert_allclose([b.sample for b in found], [b.sample for b in alone], atol=10)
