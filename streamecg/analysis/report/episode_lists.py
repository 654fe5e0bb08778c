"""Every episode of a recording, in lists by kind. The gravest kind comes first."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.report import wording
from streamecg.analysis.report.confidence import Confidence
from streamecg.analysis.report.findings import Findings, Stretch
from streamecg.events import EXPERIMENTAL_RHYTHMS

#: By falling gravity: the title of each kind's list, and what one of its episodes is called.
_KINDS = {
    "VF": ("Ventricular fibrillation or flutter", "episode of VF"),
    "VT": ("Ventricular tachycardia", "episode of VT"),
    "pause": ("Pauses", "pause"),
    "V run": ("Ventricular runs", "ventricular run"),
    "AVB3": ("Third-degree AV block", "episode of third-degree block"),
    "AVB2": ("Second-degree AV block", "episode of second-degree block"),
    "SVT": ("Supraventricular tachycardia", "episode of SVT"),
    "AF": ("Atrial fibrillation", "episode of AF"),
    "AFL": ("Atrial flutter", "episode of flutter"),
    "IVR": ("Idioventricular rhythm", "episode of idioventricular rhythm"),
    "junctional": ("Junctional rhythm", "episode of junctional rhythm"),
    "paced": ("Paced rhythm", "stretch of pacing"),
    "slow": ("Slow rate alarms", "slow rate alarm"),
    "fast": ("Fast rate alarms", "fast rate alarm"),
    "S run": ("Supraventricular runs", "supraventricular run"),
    "bigeminy": ("Ventricular bigeminy", "episode of bigeminy"),
    "trigeminy": ("Ventricular trigeminy", "episode of trigeminy"),
}
_ALWAYS_GRAVE = ("VF", "VT", "V run")
#: The words that go before a rate alarm's rate, which is an extreme and not a mean.
RATE_ALARMS = {"slow": "down to", "fast": "up to"}


class EpisodeList(NamedTuple):
    """`episodes` are in the order of time, and `uncertain` has those with doubtful labels."""

    name: str
    title: str
    noun: str
    episodes: list[Stretch]
    uncertain: set[Stretch]
    grave: bool

    @property
    def is_of_runs(self) -> bool:
        return self.name.endswith(" run")

    def size(self, episode: Stretch, fs: float) -> str:
        """Give an episode's length, and its rate if it has one."""
        seconds = (episode.end - episode.start) / fs
        length = f"{episode.beats:,} beats" if self.is_of_runs else wording.duration(seconds)
        if not episode.rate:
            return length
        link = f", {RATE_ALARMS[self.name]}" if self.name in RATE_ALARMS else " at"
        return f"{length}{link} {episode.rate:.0f} bpm"

    def extremes(self, confident: bool = False) -> dict[Stretch, str]:
        """Find the longest episode, and the fastest if they have rates, each with its words."""
        episodes = [e for e in self.episodes if not (confident and e in self.uncertain)]
        if not episodes:
            return {}
        longest = max(episodes, key=lambda episode: episode.end - episode.start)
        if self.is_of_runs:
            longest = max(episodes, key=lambda run: (run.beats, run.rate))
        if self.name in RATE_ALARMS or not any(episode.rate for episode in episodes):
            return {longest: "longest"}
        fastest = max(episodes, key=lambda episode: (episode.rate or 0, episode.beats))
        if longest == fastest:
            return {longest: "longest and fastest"}
        return {longest: "longest", fastest: "fastest"}


def _test_of(name: str, confidence: Confidence) -> Callable[[Stretch], bool]:
    match name:
        case "VF":  # VF has no beats to judge it by
            return lambda episode: True
        case "VT" | "V run" | "SVT" | "S run":
            return partial(confidence.of_run, name[0])
        case "AF" | "AFL":
            return confidence.of_af
        case "AVB2" | "AVB3" | "paced" | "junctional" | "IVR":
            return confidence.of_lasting_rhythm
        case "bigeminy" | "trigeminy":
            return confidence.of_pattern
        case "pause":
            return confidence.of_pause
        case _:
            return partial(confidence.of_rate, is_slow=name == "slow")


def episode_lists(findings: Findings, confidence: Confidence) -> list[EpisodeList]:
    """A list for each kind, even an empty one.

    Pauses are grave if the longest reaches the limit of the recording's pause alarm. If that alarm
    is off, its default limit counts.
    """
    usual = AlarmLimits()
    limit = (findings.recording.alarms or usual).pause or usual.pause or 0
    longest_pause = max((pause.end - pause.start for pause in findings.pauses), default=0)
    alarming = longest_pause >= limit * findings.fs
    lists = []
    for name, (title, noun) in _KINDS.items():
        episodes = findings.episodes(name)
        is_confident = _test_of(name, confidence)
        uncertain = {episode for episode in episodes if not is_confident(episode)}
        grave = name in _ALWAYS_GRAVE or (name == "pause" and alarming)
        title += " (experimental)" * (name in EXPERIMENTAL_RHYTHMS)
        lists.append(EpisodeList(name, title, noun, episodes, uncertain, grave))
    return sorted(lists, key=lambda own: not own.grave)
