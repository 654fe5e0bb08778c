"""A user's own classifier: its features, and running and scoring it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from river import naive_bayes, neighbors
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.neighbors import RadiusNeighborsClassifier
from sklearn.semi_supervised import LabelSpreading
from sklearn.tree import DecisionTreeClassifier
from support import ROOT, by_stream, need, refusal, write_record
from support import streamecg as run

import streamecg
from streamecg import BEAT_FEATURES, BEAT_WINDOW, Monitor, StreamEcgError, analyze, beat_features
from streamecg.datasets.synthetic import synthesize
from streamecg.models import load_model

FS, FEATURES = 250, list(BEAT_FEATURES)
SIGNAL, TRUTH = synthesize(120, FS, 2)
REFERENCE = {"sample": TRUTH.samples, "label": np.array(list("NSV"))[TRUTH.classes]}
MODULE = """
from sklearn.tree import DecisionTreeClassifier
rows = [[0.0] * 33, [0.0] * 33]
rows[1][11] = 1.0
tree = DecisionTreeClassifier().fit(rows, ["S", "V"])
"""
WINDOW_MODULE = """
import pandas
from sklearn.tree import DecisionTreeClassifier
tree = DecisionTreeClassifier().fit(pandas.DataFrame({"window_42": [0.1, 0.9]}), ["V", "N"])
"""


@pytest.fixture(scope="module")
def table():
    return beat_features(SIGNAL, FS, reference=REFERENCE)


def test_overriding_a_records_rate_keeps_its_labels_on_their_beats(tmp_path, table):
    record = write_record(tmp_path, "a", SIGNAL, FS, TRUTH)
    assert beat_features(record, 0.9 * FS)["label"].tolist() == table["label"].tolist()


def test_the_features_mean_what_their_names_say(table):
    assert (list(table), table.attrs) == (["sample", *FEATURES, "label"], {"version": 1})
    np.testing.assert_allclose(np.exp(table["log_rr"][1:]), np.diff(TRUTH.samples) / FS, atol=0.03)
    typical = table.groupby("label").median()
    assert typical["qrs_dissimilarity"].idxmax() == typical["log_width_ratio"].idxmax() == "V"
    assert typical["log_rr_over_median_8"].idxmax() == typical["is_dominant"].idxmax() == "N"
    manual = (ROOT / "docs/own-model.md").read_text()
    assert [name for name in BEAT_FEATURES if f"`{name}`" not in manual] == []


def taught(learner, table):
    for row in table.to_dict("records"):
        learner.learn_one({name: row[name] for name in FEATURES}, row["label"])
    return learner


@pytest.mark.parametrize(
    "fit",
    [
        lambda t: DecisionTreeClassifier(random_state=0).fit(t[FEATURES], t["label"]),
        lambda t: LogisticRegression(C=100, max_iter=999).fit(t[FEATURES[::-2]], t["label"]),
        lambda t: RidgeClassifier().fit(t[FEATURES].to_numpy(), t["label"]),
        lambda t: taught(neighbors.KNNClassifier(1), t),
        lambda t: RadiusNeighborsClassifier(0.5).fit(t[FEATURES], t["label"]),
        lambda t: LabelSpreading().fit(t[FEATURES], t["label"]),
    ],
    ids=["a table", "some columns", "an array and no probabilities", "river", "radius", "graph"],
)
def test_a_classifier_sees_live_the_features_that_it_was_fitted_to(table, fit):
    classifier = fit(table)
    result = analyze(SIGNAL, FS, model=classifier)
    assert np.mean(result.beats["label"] == table["label"]) > 0.98
    monitor = Monitor(FS, 2, classifier)
    events = [
        e for part in np.array_split(SIGNAL, 100) for e in monitor.push(part)
    ] + monitor.flush()
    assert [e.label for e in events if e.type == "beat"] == result.beats["label"].tolist()


def test_a_classifier_that_cannot_work_is_refused_at_once(table):
    cases = {
        "NotFitted": LogisticRegression(),
        "no probabilities": naive_bayes.GaussianNB(),
        "among N, S, V, F and Q": RidgeClassifier().fit(table[FEATURES], table["label"] == "V"),
        "'sample', which is no feature": RidgeClassifier().fit(table[["sample"]], table["label"]),
        "expecting 5 features": RidgeClassifier().fit(table[FEATURES[:5]].values, table["label"]),
    }
    for cause, classifier in cases.items():
        with pytest.raises(StreamEcgError, match=cause):
            Monitor(FS, 2, classifier)
    assert "cannot be imported" in refusal("classify", "x", "--model=no_such_module:tree")
    assert "not a classifier" in refusal("classify", "x", "--model=math:pi")


def test_snapshots_of_one_classifier_are_not_taken_for_anothers(table):
    def fingerprint(rows):
        return load_model(
            LogisticRegression(max_iter=999).fit(rows[FEATURES], rows["label"])
        ).fingerprint()

    assert fingerprint(table) == fingerprint(table) != fingerprint(table[:60])


def test_the_pipeline_and_bench_import_it_from_the_working_folder(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    np.save(tmp_path / "a.npy", SIGNAL[:5000])
    flags = ["a.npy", f"--fs={FS}", "--model=mine:tree", "--jsonl"]
    events = by_stream(run("run", *flags, "--speed=max", cwd=tmp_path).stdout)
    assert events == by_stream(run("classify", *flags, cwd=tmp_path).stdout)
    assert {event["label"] for event in events["a"] if "label" in event} == {"S", "V"}
    bench = ["bench", ROOT / "replay/bedside.toml", "--seconds=3", "--model=mine:tree"]
    assert "lost 0" in run(*bench, cwd=tmp_path).stdout


def test_scores_from_python_equal_the_commands_and_both_warn_of_a_seen_record(recwarn):
    seen, unseen = need("mitdb/119", "mitdb/221")
    printed = run("evaluate", seen, unseen, "--json")
    assert f"trained on {seen}, so" in printed.stderr
    assert streamecg.evaluate([seen, unseen]) == json.loads(printed.stdout)
    assert f"trained on {seen}, so" in str(recwarn.pop(UserWarning).message)
    assert streamecg.score(analyze(unseen), unseen) == streamecg.evaluate(unseen)["gross"]
    with pytest.raises(StreamEcgError, match="earlier `start`"):
        streamecg.score(REFERENCE, REFERENCE, FS)


@pytest.mark.parametrize("sample", [1.2, np.nan])
def test_a_table_in_memory_must_have_whole_samples_as_a_file_must(tmp_path, sample):
    (path := tmp_path / "beats.csv").write_text(f"sample,label\n{sample},N\n")
    for beats in (path, {"sample": [sample], "label": ["N"]}):
        with pytest.raises(StreamEcgError, match="`sample` must be a whole number"):
            streamecg.score(beats, REFERENCE, FS, start=0)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_the_examples_run(example, tmp_path):
    need("mitdb/233")
    command = [sys.executable, example]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr, bool(result.stdout)) == (0, "", True)


@pytest.fixture(scope="module")
def windowed():
    return beat_features(SIGNAL, FS, reference=REFERENCE, window=True)


def test_each_beats_window_is_aligned_and_has_no_unit_or_polarity(table, windowed):
    assert list(windowed) == ["sample", *FEATURES, *BEAT_WINDOW, "label"]
    assert windowed[list(table)].equals(table)
    windows = windowed[list(BEAT_WINDOW)].to_numpy()
    normal = windows[windowed["label"] == "N"]
    assert np.abs(normal.argmax(axis=1) - 42).max() <= 1
    assert np.corrcoef(normal).min() > 0.9
    other = beat_features(-1000 * SIGNAL, FS, window=True)
    np.testing.assert_allclose(other[list(BEAT_WINDOW)], windows, atol=1e-3)


class Network:
    """It is of no library's kind, and remembers what it was asked."""

    def __init__(self, width):
        self.n_features_in_, self.seen = width, []

    def predict(self, rows):
        self.seen += list(rows)
        return ["N"] * len(rows)


@pytest.mark.parametrize("columns", [[*BEAT_WINDOW], [*FEATURES, *BEAT_WINDOW]])
def test_a_classifier_gets_live_the_windows_that_it_was_fitted_to(windowed, columns):
    monitor = Monitor(FS, 2, model=(network := Network(len(columns))))
    network.seen.clear()
    for at in range(0, len(SIGNAL), 333):
        monitor.push(SIGNAL[at : at + 333])
    monitor.flush()
    np.testing.assert_array_equal(network.seen, windowed[columns])


def test_a_classifier_of_windows_runs_in_the_pipeline(tmp_path):
    (tmp_path / "mine.py").write_text(WINDOW_MODULE)
    np.savetxt(tmp_path / "ecg.csv", SIGNAL[: 30 * FS], delimiter=",")
    flags = "ecg.csv", "--fs=250", "--speed=max", "--jsonl", "--model=mine:tree"
    events = by_stream(run("run", *flags, cwd=tmp_path).stdout)["ecg"]
    is_v = [event["label"] == "V" for event in events if event["type"] == "beat"]
    assert is_v[:30] == list(REFERENCE["label"][:30] == "V")
