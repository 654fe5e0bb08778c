"""DICOM waveforms, through pydicom."""

import zlib
from datetime import timedelta
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.contents import Channel, Contents, Strip, blocks_of_strips
from streamecg.io.file import File
from streamecg.io.libraries import decoding, optional
from streamecg.io.tables.dialect import compact_time
from streamecg.utils.types import Array

SUFFIXES = (".dcm", ".dicom")
_PREAMBLE_BYTES = 128
#: Only these elements are read, so the patient's name never is.
_ELEMENTS = ["WaveformSequence", "AcquisitionDateTime", "TimezoneOffsetFromUTC"]
_DEFLATED, _META_GROUP = "1.2.840.10008.1.2.1.99", 2
#: Packed data is read in parts this small, as deflate can expand each a thousandfold.
_PACKED_BYTES = 2**13
#: The values of Channel Status that rule a channel out.
_NO_SIGNAL = ("DISCONNECTED", "INVALID", "TEST DATA")
#: Offsets are rounded, so groups that follow each other may seem to overlap by this much.
_ROUNDING_SECONDS = 0.01


class _Group(NamedTuple):
    """A multiplex group. Its times are seconds from the Acquisition DateTime."""

    number: int
    start: float
    end: float
    channels: list[Channel]

    def repeats(self, other: "_Group") -> bool:
        shared = {one.name for one in self.channels} & {one.name for one in other.channels}
        overlap = min(self.end, other.end) - max(self.start, other.start)
        return bool(shared) and overlap > _ROUNDING_SECONDS


def recognises(file: File) -> bool:
    return file.head.startswith(b"DICM", _PREAMBLE_BYTES)


def _code(item: Any, sequence: str, field: str) -> str:
    return next((str(code.get(field, "")) for code in item.get(sequence, ())), "")


def _channel(item: Any, fs: float) -> Channel:
    name = _code(item, "ChannelSourceSequence", "CodeMeaning") or str(item.get("ChannelLabel", ""))
    return Channel(name, _code(item, "ChannelSensitivityUnitsSequence", "CodeValue"), fs)


def _check_unpacked_size(file: File, pydicom: Any) -> None:
    """pydicom unpacks whatever it is given, and a deflated file does not state its size."""
    with file.path.open("rb") as content:
        pydicom.filereader.read_preamble(content, force=False)
        meta = pydicom.filereader.read_dataset(
            content, False, True, stop_when=lambda tag, *_: tag.group != _META_GROUP
        )
        if meta.get("TransferSyntaxUID") == _DEFLATED:
            inflater, total = zlib.decompressobj(-zlib.MAX_WBITS), 0
            while not inflater.eof and (packed := content.read(_PACKED_BYTES)):
                file.require_room(total := total + len(inflater.decompress(packed)))


def _group(index: int, item: Any) -> _Group:
    fs, offset = float(item.SamplingFrequency), float(item.get("MultiplexGroupTimeOffset") or 0)
    channels = [_channel(definition, fs) for definition in item.ChannelDefinitionSequence]
    return _Group(index, offset / 1000, offset / 1000 + item.NumberOfWaveformSamples / fs, channels)


def _groups(dataset: Any, file: File) -> list[_Group]:
    """Return the groups in time order. Where two overlap in a lead, only the longer is kept."""
    items = list(enumerate(dataset.get("WaveformSequence", ())))
    if not items:
        raise StreamEcgError("it is a DICOM file with no waveform, such as a picture or a PDF")
    # A derived waveform is a median beat, and is read only if the file has nothing else.
    items = [one for one in items if one[1].get("WaveformOriginality") != "DERIVED"] or items
    kept: list[_Group] = []
    for group in sorted(starmap(_group, items), key=lambda group: group.start - group.end):
        if any(map(group.repeats, kept)):
            file.warn("its groups of waveforms overlap in time; only the longest of them is read")
        else:
            kept.append(group)
    return sorted(kept, key=lambda group: group.start)


def _samples(dataset: Any, group: _Group, pydicom: Any) -> Array:
    samples: Array = dataset.waveform_array(group.number)
    if len(group.channels) != samples.shape[1]:
        raise StreamEcgError("it does not define each of its DICOM channels")
    if padding := dataset.WaveformSequence[group.number].get("WaveformPaddingValue"):
        counts = pydicom.waveforms.multiplex_array(dataset, group.number, as_raw=True)
        samples[counts == np.frombuffer(padding, counts.dtype, 1)] = np.nan
    return samples


def _fault(definition: Any) -> str | None:
    """Return the status that rules a channel out, if any. One OK among several keeps it in."""
    stated = definition.get("ChannelStatus") or ()
    statuses = [stated] if isinstance(stated, str) else list(stated)
    return None if "OK" in statuses else next((s for s in statuses if s in _NO_SIGNAL), None)


def read(file: File) -> Contents:
    pydicom = optional("pydicom", "DICOM")
    # A channel is keyed by its description, and by how many earlier ones in its group share that.
    indices, strips = dict[tuple[Channel, int], int](), list[Strip]()
    with decoding("DICOM", "pydicom"):
        _check_unpacked_size(file, pydicom)
        dataset = pydicom.dcmread(file.path, specific_tags=_ELEMENTS)
        groups = _groups(dataset, file)
        for group in groups:
            definitions = dataset.WaveformSequence[group.number].ChannelDefinitionSequence
            for at, lead in enumerate(_samples(dataset, group, pydicom).T):
                channel = group.channels[at]
                if fault := _fault(definitions[at]):
                    file.warn(f"channel {channel.name or at} is marked {fault}, and is left out")
                    continue
                key = channel, group.channels[:at].count(channel)
                index = indices.setdefault(key, len(indices))
                first = round((group.start - groups[0].start) * (channel.fs or 0))
                strips.append(Strip(index, first, lead))
        zone = dataset.get("TimezoneOffsetFromUTC", "")
        start = compact_time(f"{dataset.get('AcquisitionDateTime', '')}{zone}")
        start = start and start + timedelta(seconds=groups[0].start)
    if not strips:
        raise StreamEcgError("all of its DICOM channels are marked as having no signal")
    channels = [channel for channel, _ in indices]
    return Contents("DICOM", channels, blocks_of_strips(strips), start=start)
