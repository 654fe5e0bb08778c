"""EEGLAB datasets: a MATLAB file `.set`, whose samples are in it or in a `.fdt` file beside it."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.channel_names import typed_name
from streamecg.io.contents import Channel, Contents, Strip, blocks_of_strips
from streamecg.io.file import File
from streamecg.io.formats import hdf5, matlab
from streamecg.io.libraries import decoding, optional
from streamecg.io.pieces import PieceClock
from streamecg.utils.types import Array

SUFFIXES = (".set",)
_SAMPLES_SUFFIX, _SAMPLE = ".fdt", np.dtype("<f4")
_FIELDS = ("nbchan", "pnts", "trials", "srate", "data", "chanlocs", "event")
_INNER_FIELDS = ("labels", "type", "latency", "duration")
_MAX_CHANNELS = 4096


def recognises(file: File) -> bool:
    """A `.fdt` file has no magic number, so both files are recognised by their suffixes."""
    suffix = file.path.suffix.lower()
    is_matlab = matlab.recognises(file) or hdf5.recognises(file)
    return suffix == _SAMPLES_SUFFIX or (suffix in SUFFIXES and is_matlab)


def _of_hdf5(node: Any, file: File) -> Any:
    """Return a variable of MATLAB 7.3 as SciPy returns one of earlier versions."""
    if not hasattr(node, "dtype"):
        fields = {name: _of_hdf5(node[name], file) for name in _INNER_FIELDS if name in node}
        if not all(isinstance(values, list) for values in fields.values()):
            return fields
        return [dict(zip(fields, one, strict=True)) for one in zip(*fields.values(), strict=True)]
    if node.attrs.get("MATLAB_empty") or node.external or node.is_virtual:
        return ""
    file.require_room(node.nbytes)
    if node.dtype.kind == "O":
        return [_of_hdf5(node.file[reference], file) for reference in node[()].flat]
    values = np.squeeze(node[()].T)
    return "".join(map(chr, values.flat)) if node.attrs.get("MATLAB_class") == b"char" else values


def _fields(file: File) -> dict[str, Any]:
    """Read the fields of the structure `EEG`. Since 2021, EEGLAB saves them as variables."""
    if matlab.recognises(file):
        variables = matlab.load(file)
        return dict(variables.get("EEG", variables))
    with optional("h5py", "MATLAB 7.3").File(file.path, "r") as root:
        dataset = root.get("EEG", root)
        return {name: _of_hdf5(dataset[name], file) for name in _FIELDS if name in dataset}


def _structures(value: Any) -> list[dict[str, Any]]:
    items = [value] if isinstance(value, dict) else np.ravel(value).tolist()
    return [item for item in items if isinstance(item, dict)]


def _text(structure: dict[str, Any], field: str) -> str:
    return text.strip() if isinstance(text := structure.get(field), str) else ""


def _stored_samples(file: File, name: str, channels: int, length: int) -> Array:
    """Map the `.fdt` file. Users rename the pair, so the dataset's own name is tried first."""
    stated = Path(PureWindowsPath(name).name)
    paths = (file.origin.with_suffix(stated.suffix), file.origin.parent / stated)
    if not (path := next((one for one in paths if one.is_file() and one != file.origin), None)):
        raise StreamEcgError(f"its EEGLAB samples, {paths[0].name}, are missing")
    if stated.suffix.lower() == ".dat":  # an old layout, one channel after another
        return np.memmap(path, _SAMPLE, "r", shape=(channels, length))
    if (present := path.stat().st_size // (channels * _SAMPLE.itemsize)) < length:
        file.warn(f"cut short, with {present} of its {length} samples")
    return np.memmap(path, _SAMPLE, "r", shape=(min(present, length), channels)).T


def _cuts(fields: dict[str, Any], length: int) -> dict[int, float]:
    """Map each cut's sample to the number of samples removed there, or NaN if that is unknown."""
    if int(fields.get("trials", 1)) > 1:
        return dict.fromkeys(range(0, length, int(fields["pnts"])), math.nan)
    cuts: dict[int, float] = {}
    for event in _structures(fields.get("event")):
        if _text(event, "type") == "boundary":
            # A latency counts from 1, and a boundary lies half way between two samples.
            at, duration = math.ceil(event["latency"]) - 1, np.ravel(event.get("duration", ""))
            is_known = duration.dtype.kind in "fiu" and duration.size == 1 and duration[0] > 0
            cuts[at] = cuts.get(at, 0) + (float(duration[0]) if is_known else math.nan)
    return cuts


def _strips(leads: Array, cuts: dict[int, float], fs: float, file: File) -> list[Strip]:
    clock, strips, end = PieceClock(file.warn, "parts"), list[Strip](), 0.0
    edges = [0, *sorted(at for at in cuts if 0 < at < leads.shape[1]), leads.shape[1]]
    for first, stop in pairwise(edges):
        begins = clock.after_break(cuts[first] / fs, end) if first else 0.0
        strips += [Strip(k, round(begins * fs), lead[first:stop]) for k, lead in enumerate(leads)]
        end = begins + (stop - first) / fs
    return strips


def read(file: File) -> Contents:
    if file.path.suffix.lower() == _SAMPLES_SUFFIX:
        if not (path := file.origin.with_suffix(SUFFIXES[0])).is_file():
            raise StreamEcgError(f"its EEGLAB dataset {path.name} is missing")
        file = replace(file, path=path, origin=path)
    with decoding("EEGLAB", "scipy"):
        fields = _fields(file)
        count, fs, leads = int(fields["nbchan"]), float(fields["srate"]), fields["data"]
        length = int(fields["pnts"]) * int(fields.get("trials", 1))
        if not (0 < count <= _MAX_CHANNELS and fs > 0):
            raise StreamEcgError("its EEGLAB header claims impossible sizes")
        if isinstance(leads, str):
            leads = _stored_samples(file, leads, count, length)
        else:
            leads = np.reshape(leads, (count, length), order="F")
        places = [*_structures(fields.get("chanlocs")), *[dict[str, Any]()] * count][:count]
        names = (
            typed_name(_text(one, "type"), _text(one, "labels"), k) for k, one in enumerate(places)
        )
        strips = _strips(leads, _cuts(fields, leads.shape[1]), fs, file)

    return Contents("EEGLAB", [Channel(name, "uV", fs) for name in names], blocks_of_strips(strips))
