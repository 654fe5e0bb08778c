"""Picks a recording's ECG leads from among its channels."""

import re
from collections.abc import Sequence

from streamecg.errors import StreamEcgError
from streamecg.inputs import MAX_LEADS
from streamecg.io.contents import Channel

_ECG = re.compile(
    r"e[ck]g|экг|心电|心電|\b(lead|(ml|d)?i{1,3}|av[rlf]|m?v\d?r?|mcl\d?|c[cms]\d+|v[xyz])\b"
)
_OTHER = re.compile(
    r"e[emo]g|ppg|pleth|resp|spo2|sao2|pressure|accel|gyro|temp|flow|mark|event|annot|status"
    r"|quality|trigger|battery|rate|pulse|label"
    r"|\b(a?bp|art|pap|cvp|icp|hr|rr|ibi|acc|eda|gsr|co2|index|idx|n?seq|counter|packet|frame)\b"
    r"|\b(fp[12z]|[fcpo]z|[fcpo][34]|o[12])\b"
)
_VOLTAGE_OR_COUNTS = re.compile(r"|[munµμ]?v|(milli|micro)?volts?|adu|adc|counts?|lsb|a\.?u\.?")


def _words(channel: Channel) -> str:
    """The name without a trailing unit, which could pass for lead V."""
    name = channel.name.lower().replace("_", " ")
    return re.sub(r"[\s(\[]+[muµμ]v[)\]]?$|\s*[(\[]v[)\]]$|^mv$", "", name)


def find_ecg(channels: Sequence[Channel]) -> list[int]:
    """Return the channels named as ECG or, if there are none, those that may be ECG."""
    possible = [
        index
        for index, channel in enumerate(channels)
        if not _OTHER.search(_words(channel))
        and (_VOLTAGE_OR_COUNTS.fullmatch(channel.unit.lower()) or "ecg" in _words(channel))
    ]
    found = [index for index in possible if _ECG.search(_words(channels[index]))] or possible
    if not found:
        raise StreamEcgError(
            f"no channel looks like an ECG; choose with --leads from: {describe(channels)}"
        )
    fastest = max(channels[index].fs or 0 for index in found)
    return [index for index in found if (channels[index].fs or 0) == fastest][:MAX_LEADS]


def choose(channels: Sequence[Channel], wanted: str) -> list[int]:
    """Return the channels that `wanted` lists by name or index, separated by commas."""
    chosen = [_index(channels, part.strip()) for part in wanted.split(",")]
    if len(set(chosen)) < len(chosen):
        raise StreamEcgError("--leads names a channel twice")
    if len({channels[index].fs for index in chosen}) > 1:
        raise StreamEcgError("the channels in --leads have different sampling rates")
    return chosen


def _index(channels: Sequence[Channel], wanted: str) -> int:
    if re.fullmatch(r"[0-9]{1,4}", wanted) and int(wanted) < len(channels):
        return int(wanted)
    names = [channel.name.lower() for channel in channels]
    exact = [index for index, name in enumerate(names) if name == wanted.lower()]
    # `II` also finds `ECG II` and `II (mV)`.
    partial = [index for index, name in enumerate(names) if wanted.lower() in name.split()]
    if wanted and (exact or len(partial) == 1):
        return (exact or partial)[0]
    raise StreamEcgError(f"it has no lead {wanted!r}; its channels are: {describe(channels)}")


def describe(channels: Sequence[Channel]) -> str:
    return ", ".join(f"{index} {channel.name}".strip() for index, channel in enumerate(channels))
