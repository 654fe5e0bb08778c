"""A measurement as the rows of the scorecard."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamecg.scoring.cinc2015 import summarise_bedside
from streamecg.scoring.confusion import LABELS, Confusion, percent
from streamecg.scoring.evaluation import Score
from streamecg.scoring.lethal import summarise_lethal
from streamecg.scoring.rhythm import summarise_rhythm
from streamecg.scoring.waves import summarise_by_database
from streamecg.training.data import rhythm_labels as labels
from streamecg.training.scorecard.measurement import BEYOND_AF, Measurement


class Figure(NamedTuple):
    """`values` is one number, or Se and P+. `is_test_data`: no shipped model saw the records."""

    key: str
    title: str
    values: tuple[float | None, ...]
    is_test_data: bool


def _total(scores: Iterable[Score]) -> Confusion:
    return sum((score.final for score in scores), Confusion())


def _pair(confusion: Confusion, measure: str) -> tuple[float | None, ...]:
    return confusion.counts(measure).se, confusion.counts(measure).ppv


def _holters(found: Measurement, name: str) -> Iterator[Figure]:
    both, first = found.scores["mitdb"], found.scores["mitdb, first lead"]
    for key, title, scores in (("mitdb", name, both), ("first_lead", f"{name}, first lead", first)):
        for measure in ("QRS", "V", "S"):
            values = _pair(_total(scores), measure)
            yield Figure(f"{key}_{measure.lower()}", f"{title}: {measure}", values, True)
    if len(others := [score for score in both if score.name != "232"]) < len(both):
        yield Figure("s_without_232", f"{name} without 232: S", _pair(_total(others), "S"), True)
    in_strips = found.confusions["strips"].counts("V").se
    yield Figure("strips_v", f"{name}, first lead, in 30 s strips: V Se", (in_strips,), True)
    for measure in "VS":
        values = _pair(_total(found.scores["svdb"]), measure)
        yield Figure(f"svdb_{measure.lower()}", f"svdb: {measure}", values, False)


def _rhythm(scores: Iterable[Score], name: str, by: str = "duration") -> tuple[float | None, ...]:
    figures = summarise_rhythm([score.rhythm for score in scores])["rhythm"].get(name, {})
    return tuple(figures.get(by, {}).get(measure) for measure in ("se", "ppv"))


def _rhythms(found: Measurement, name: str) -> Iterator[Figure]:
    both, paced = found.scores["mitdb"], found.scores["paced"]
    for rhythm in ("AF", "AFL", "AVB2", "junctional"):
        title = f"{name}: {rhythm} by duration"
        yield Figure(f"{rhythm.lower()}_duration", title, _rhythm(both, rhythm), True)
    first = _rhythm(found.scores["mitdb, first lead"], "AF")
    yield Figure("first_lead_af", f"{name}, first lead: AF by duration", first, True)
    for rhythm in ("AF", "SVT"):
        values = _rhythm(both, rhythm, "episodes")
        yield Figure(f"{rhythm.lower()}_episodes", f"{name}: {rhythm} episodes", values, True)
    onsets = [seconds for score in both for seconds in score.rhythm.onsets]
    delay = round(float(np.median(onsets)), 1) if onsets else None
    yield Figure("af_delay", f"{name}: median delay of AF in s", (delay,), True)
    fusion = _pair(sum((score.by_kind for score in both if score.by_kind), Confusion()), "F")
    yield Figure("fusion", f"{name}: fusion beats", fusion, True)
    title = f"Paced records and {name}: pacing by duration"
    yield Figure("paced_duration", title, _rhythm(paced + both, "paced"), True)
    ectopic = percent(_total(paced).total("Q", "SV"), _total(paced).total("Q", LABELS))
    yield Figure("paced_ectopic", "Paced records: % of paced beats S or V", (ectopic,), True)
    yield Figure("paced_v", "Paced records: V", _pair(_total(paced), "V"), True)


def _resting(found: Measurement) -> Iterator[Figure]:
    def share(truths: int, *names: str) -> float | None:
        calls = [bool(own & {*names}) for truth, own in found.resting if truth & truths]
        return percent(sum(calls), len(calls))

    title = "Resting ECGs of 10 s"
    for name, rhythm in (("AF", labels.AF), ("AFL", labels.AFL), ("paced", labels.PACED)):
        right = [bool(truth & rhythm) for truth, own in found.resting if name in own]
        values = share(rhythm, name), percent(sum(right), len(right))
        yield Figure(f"resting_{name.lower()}", f"{title}: {name}", values, False)
    for key, words, value in (
        ("resting_flutter_seen", "flutter called AFL or AF", share(labels.AFL, "AF", "AFL")),
        ("resting_false_af", "sinus rhythm called AF", share(labels.SINUS, "AF")),
        ("resting_false_other", "sinus rhythm called another", share(labels.SINUS, *BEYOND_AF)),
    ):
        yield Figure(key, f"{title}: % of {words}", (value,), False)


def _wearables(found: Measurement) -> Iterator[Figure]:
    counts, title = found.counts, "Normal hand-held recordings"
    with_v = percent(counts["hand-held with V"], counts["hand-held"])
    yield Figure("hand_held_with_v", f"{title}: % with a V", (with_v,), True)
    yield Figure(
        "hand_held_alarms", f"{title}: ventricular alarms", (counts["hand-held alarms"],), True
    )
    unclear = percent(counts["hand-held Q"], counts["hand-held beats"])
    yield Figure("hand_held_q", f"{title}: % of beats Q", (unclear,), True)
    for label in "VS":
        se = found.confusions[f"placed {label}"].counts(label).se
        yield Figure(
            f"placed_{label.lower()}", f"Real {label} beats placed in them: Se", (se,), True
        )
    score = round(float(np.mean(found.strip_scores)), 3)
    yield Figure("noisy_strips", "Noisy 10 s strips: QRS by CPSC 2019's rules", (score,), True)
    early = percent(counts["jogging S"], counts["jogging beats"])
    yield Figure("jogging_s", "Timing of jogging: % of beats S", (early,), False)


def _false_rhythms(found: Measurement) -> Iterator[Figure]:
    for key, counted, words in (
        ("hand_held_af", "hand-held AF", "AF"),
        ("hand_held_other_rhythms", "hand-held other rhythms", "another rhythm than sinus"),
    ):
        share = percent(found.counts[counted], found.counts["hand-held"])
        yield Figure(key, f"Normal hand-held recordings: % with {words}", (share,), True)
    title = "Timing of jogging: episodes that are not sinus"
    yield Figure("jogging_af", title, (found.counts["jogging not sinus"],), False)


def rhythm_figures(found: Measurement, mitdb_name: str) -> list[Figure]:
    return [*_rhythms(found, mitdb_name), *_resting(found), *_false_rhythms(found)]


def _lethal(found: Measurement, name: str) -> Iterator[Figure]:
    arrests, holters = (
        summarise_lethal([score.lethal for score in found.scores[own] if score.lethal])
        for own in ("vfdb and cudb", "mitdb")
    )
    for key, rhythm, column, title in (
        ("vf_alarmed", "VF", "under_alarm", "VF or flutter: % of time under a ventricular alarm"),
        ("vf_unusable", "VF", "unusable", "VF or flutter: % of time called unusable"),
        ("vt_alarmed", "VT", "under_alarm", "VT: % of time under a ventricular alarm"),
        ("episodes_alarmed", "VF or VT", "episodes_alarmed", "Episodes from 10 s: % alarmed"),
        ("alarm_delay", "VF or VT", "median_delay_s", "Episodes from 10 s: median delay in s"),
        ("asystole_alarmed", "asystole", "under_alarm", "Asystole: % of time under an alarm"),
        ("other_alarmed", "other", "under_alarm", "Other time: % under a VF or VT alarm"),
    ):
        yield Figure(key, title, (arrests["rhythms"][rhythm][column],), False)
    false = (
        holters["false_alarms"]["ventricular_fibrillation"] + found.counts["hand-held VF alarms"]
    )
    yield Figure(
        "false_vf_alarms", f"False VF alarms on {name} and normal hand-held", (false,), True
    )
    score = summarise_bedside(found.bedside)["all"]["score"]
    yield Figure("challenge_2015", "ICU alarms: the 2015 challenge's score", (score,), False)


def _waves(found: Measurement, name: str) -> Iterator[Figure]:
    for database, summary in summarise_by_database(found.waves).items():
        title = {"ludb": "LUDB, lead II", "qtdb": "QT Database, first lead"}[database]
        scores = tuple(wave["f1"] for wave in summary["waves"].values())
        yield Figure(f"{database}_f1", f"{title}: F1 of P / QRS / T", scores, False)
        for interval, error in summary["intervals"].items():
            short = interval.removesuffix("_ms")
            words = f"{title}: {short.upper()} error in ms, mean / SD"
            yield Figure(f"{database}_{short}", words, (error["mean"], error["sd"]), False)
    counts = found.counts
    with_p = percent(counts["AF beats with P"], counts["AF beats"])
    yield Figure("af_with_p", f"{name}, first lead: % of beats in AF with a P", (with_p,), True)
    long_qt = percent(counts["hand-held long QT"], counts["hand-held"])
    title = "Normal hand-held recordings: % with a long QT alarm"
    yield Figure("hand_held_long_qt", title, (long_qt,), True)


def figures_of(found: Measurement, mitdb_name: str) -> list[Figure]:
    return [
        *_holters(found, mitdb_name),
        *rhythm_figures(found, mitdb_name),
        *_wearables(found),
        *_lethal(found, mitdb_name),
        *_waves(found, mitdb_name),
    ]
