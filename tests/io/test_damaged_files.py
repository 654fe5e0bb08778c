"""Fuzzes the readers."""

import pytest
from file_writers import WRITERS
from hypothesis import given, settings
from hypothesis import strategies as st
from test_tables import DIALECTS, table

from streamecg import StreamEcgError
from streamecg.datasets.sources import open_recording
from streamecg.datasets.synthetic import synthesize


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder, signal = tmp_path_factory.mktemp("seeds"), synthesize(4, 250)[0]
    files = [write(folder / kind, signal).read_bytes() for kind, write in WRITERS.items()]
    texts = [table(), table(delimiter=";", decimal=","), *(text for text, _ in DIALECTS.values())]
    return files + [text.encode()[:2500] for text in texts]


PATCHES = st.binary(max_size=4) | st.text(',;\t\n "-.:0919eE{}[]', max_size=9).map(str.encode)


@settings(max_examples=600)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_in_one_line(seeds, tmp_path_factory, data):
    content = bytearray(data.draw(st.sampled_from(seeds)))
    for at, patch in data.draw(st.lists(st.tuples(st.integers(0, 1100), PATCHES), max_size=5)):
        content[at : at + max(len(patch), 1)] = patch
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(content[: data.draw(st.none() | st.integers(0, 4000))])
    try:
        recording = open_recording(str(path), fs=data.draw(st.sampled_from([None, 250])))
        shapes = {block.shape[1:] for block, _ in zip(recording.blocks(), range(20), strict=False)}
    except StreamEcgError as error:
        message = str(error)
    else:
        assert shapes == {(len(recording.leads),)}
        return
    assert message.startswith(f"{path}: ")
