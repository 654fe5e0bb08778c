import json

import numpy as np
import pytest
from support import need, refusal, shared, streamecg

from streamecg.datasets.record_lists import SETS
from streamecg.io.annotations import CLASSES, Annotations
from streamecg.scoring.confusion import compare
from streamecg.scoring.evaluation import Score
from streamecg.scoring.summary import summarise


def beats(text, **others):
    """From words such as `N100`."""
    words = text.split()
    classes = np.array([CLASSES.index(word[0]) for word in words], int)
    return Annotations(np.array([int(word[1:]) for word in words], int), classes, **others)


@pytest.mark.parametrize("start", [0, 300])
def test_the_counts_equal_bxbs(start):
    need(*SETS["mitdb"])
    flags = ["--annotations", shared("bxb"), "--annotator", "osea", "--from", start, "--json"]
    summary = json.loads(streamecg("evaluate", "mitdb", *flags).stdout)
    lines = shared(f"bxb/osea-from-{start}s.txt").read_text().splitlines()[1:]
    assert len(lines) == 48
    for line, record in zip(lines, summary["records"], strict=True):
        name, *cells = line.split()
        counts = [
            sum(record["confusion"][row][column] for row in rows for column in columns)
            for columns in ("NSFQ", "V", "O")
            for rows in ("NS", "V", "FQ", "O")
        ]
        figures = [record[measure][field] for measure in ("qrs", "v") for field in ("se", "ppv")]
        assert (record["record"], counts[:11]) == (name, list(map(int, cells[:11])))
        assert ["-" if figure is None else f"{figure:.2f}" for figure in figures] == cells[11:15]


def test_beats_match_within_150_ms_and_only_once():
    confusion = compare(beats("N1000 N2000 N3000"), beats("N1150 N2151 N2990 N3020"), 1000, 0)
    assert confusion.counts("QRS") == (2, 1, 2)


def test_f_and_q_beats_called_v_are_not_held_against_v():
    confusion = compare(beats("F100 Q400 N700 V1000"), beats("V100 V400 V700 V1000 V1300"), 360, 0)
    assert confusion.counts("V") == (1, 0, 2)


def test_calls_during_flutter_are_left_out():
    reference = beats("N100 N2000", flutter=((500, 1500),))
    assert compare(reference, beats("N100 V600 V900 N2000"), 360, 0).counts("QRS") == (2, 0, 0)


def test_a_pair_across_the_start_follows_its_reference_beat():
    assert compare(beats("N1010"), beats("N990"), 1000, 1).counts("QRS") == (1, 0, 0)
    assert compare(beats("N990 N2000"), beats("N1010 N2000"), 1000, 1).counts("QRS") == (1, 0, 0)


def test_nothing_to_find_has_no_sensitivity():
    counts = compare(beats(""), beats("N100"), 360, 0).counts("QRS")
    assert (counts.se, counts.ppv) == (None, 0)


def test_the_summary_resamples_records_and_counts_false_calls():
    right = Score("right", 0.5, compare(beats("V100 N900"), beats("V100 N900"), 360, 0))
    wrong = Score("wrong", 0.5, compare(beats("V100 N900"), beats("N100 V900"), 360, 0))
    summary = summarise([right, wrong], 0)
    assert summary["gross"]["v"] == {"se": 50, "ppv": 50, "tp": 1, "fn": 1, "fp": 1}
    assert summary["intervals"]["v"]["se"] == [0, 100]
    assert summary["false_calls_an_hour"]["v"] == {"records": 2, "mean": 1, "median": 1}


def test_written_annotations_score_as_the_model_does(tmp_path):
    (record,) = need("mitdb/209")
    streamecg("classify", record, "--out", tmp_path)
    from_file = streamecg("evaluate", record, "--annotations", tmp_path, "--json").stdout
    from_model = streamecg("evaluate", record, "--json").stdout
    assert json.loads(from_file)["gross"] == json.loads(from_model)["gross"]
    assert "Rows are the reference and columns are the test" in streamecg("evaluate", record).stdout


def test_a_missing_annotation_file_is_named():
    assert "209.none: no such annotation" in refusal(
        "evaluate", *need("mitdb/209"), "--annotator=none"
    )
