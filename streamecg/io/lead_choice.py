"""Picks a recording's ECG leads, by their names where those suffice and else by their content."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from streamecg.errors import StreamEcgError
from streamecg.inputs import MAX_FS, MAX_LEADS, MIN_FS
from streamecg.io.channel_names import Role, role_of
from streamecg.io.contents import Contents, regrouped
from streamecg.io.file import Warner
from streamecg.io.leads import describe
from streamecg.utils.types import Array

#: Electrodes may go on late, so excerpts are examined until one shows an ECG.
_EXCERPT_SECONDS, _EXCERPTS = 30, 20
#: The search examines about this many excerpts at most, summed over all channels.
_MAX_EXAMINED = 200


class Choice(NamedTuple):
    leads: list[int]
    reason: str


@dataclass
class LeadChooser:
    """Chooses among the channels of `contents`. `fs` overrides their own rates."""

    contents: Contents
    fs: float | None
    warn: Warner

    def __post_init__(self) -> None:
        roles = list(enumerate(map(role_of, self.contents.channels)))
        self._named, self._unknown, self._unlikely = (
            [index for index, own in roles if own is role]
            for role in (Role.ECG, Role.UNKNOWN, Role.UNLIKELY)
        )
        #: The channels in which the search has met triggers or stimuli.
        self._pulsed: set[int] = set()

    @property
    def by_name(self) -> list[int]:
        """The channels that are named as ECG, or else those whose names say nothing."""
        return self._fastest(self._named or self._unknown)

    @property
    def is_in_doubt(self) -> bool:
        return bool(self._unknown or not self._named)

    def choose(self) -> Choice:
        choice, device_of = self._choose(), self.contents.device_of
        others = (k for k in self._named if device_of(k) != device_of(choice.leads[0]))
        if rivals := [index for index in others if self._rate(index) >= MIN_FS]:
            self.warn(f"{self._describe(rivals)} is another device's ECG; choose with --leads")
        return choice

    def _choose(self) -> Choice:
        if self._named and (not self._unknown or self._search(self._named)):
            return Choice(self.by_name, "named as ECG")
        if found := self._search(self._unknown):
            if self._named:
                self.warn(f"{self._describe(self._named)} is named as ECG, but shows no beats")
            return Choice(found, "QRS complexes were found there")
        if self._named:
            return Choice(self.by_name, "named as ECG")
        if found := self._search(self._unlikely):
            self.warn(f"only {self._describe(found)} shows beats, and it is not named as ECG")
            return Choice(found, "QRS complexes were found there")
        pulsed = sorted(self._pulsed)
        self._unknown = [index for index in self._unknown if index not in pulsed]
        if not self._unknown:
            why = f", as {self._describe(pulsed)} has pulses with no P or T waves" if pulsed else ""
            channels = describe(self.contents.channels)
            raise StreamEcgError(
                f"no channel looks like an ECG{why}; choose with --leads from: {channels}"
            )
        self.warn("no channel shows clear QRS complexes at the start; check --leads and --fs")
        return Choice(self.by_name, "not named as anything else")

    def _rate(self, index: int) -> float:
        return self.fs or self.contents.channels[index].fs or 0.0

    def _describe(self, indices: list[int]) -> str:
        return f"channel {describe(self.contents.channels, indices)}"

    def _by_own_rate(self, indices: list[int]) -> list[list[int]]:
        """Group the channels that can be read together, the fastest first."""
        channels, device_of = self.contents.channels, self.contents.device_of
        keys = {index: (-(channels[index].fs or 0), device_of(index)) for index in indices}
        return [
            [index for index in indices if keys[index] == key] for key in sorted(set(keys.values()))
        ]

    def _fastest(self, indices: list[int]) -> list[int]:
        return next(iter(self._by_own_rate(indices)), [])[:MAX_LEADS]

    def _excerpts(self, group: list[int]) -> Iterator[dict[int, Array]]:
        length = round(_EXCERPT_SECONDS * self._rate(group[0]))
        for excerpt in regrouped(self.contents.blocks(group), length, len(group)):
            yield dict(zip(group, excerpt.T, strict=True))

    def _search(self, candidates: list[int]) -> list[int]:
        """Return the candidate with the clearest beats, and those that show the same beats."""
        groups = self._by_own_rate([k for k in candidates if MIN_FS <= self._rate(k) <= MAX_FS])
        if not groups:
            return []
        # These are slow to import, and most files name their leads.
        from streamecg.io import pulse_trains, qrs_search

        count = min(_EXCERPTS, _MAX_EXAMINED // len(candidates) + 1)
        for parts in islice(zip_longest(*map(self._excerpts, groups), fillvalue={}), count):
            found = {}
            for index, signal in chain.from_iterable(part.items() for part in parts):
                fs = self._rate(index)
                if index not in self._named and pulse_trains.is_pulse_train(signal, fs):
                    self._pulsed.add(index)
                elif complexes := qrs_search.find_complexes(signal, fs):
                    found[index] = complexes
            if not found:
                continue
            ranked = sorted(found, key=lambda index: -found[index].merit)
            best = found[ranked[0]]
            ranked = [index for index in ranked if not qrs_search.is_crosstalk(found[index], best)]
            same = [index for index in ranked if qrs_search.beat_together(found[index], best)]
            if rivals := sorted(set(ranked) - set(same)):
                self.warn(f"{self._describe(rivals)} shows beats at other times; check --leads")
            return sorted(self._fastest(same))
        return []
