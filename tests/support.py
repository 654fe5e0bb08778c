"""What the tests share: data, running commands, and a standing pipeline."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
import pytest
import warm_command
import wfdb
from fetch_data import DATABASES

from streamecg import Monitor
from streamecg.datasets.physionet import data_folder
from streamecg.datasets.sources import open_recording
from streamecg.event_dicts import to_dict
from streamecg.events import final_beats
from streamecg.io.annotations import CLASSES, read_annotations
from streamecg.service.processes import free_port
from streamecg.service.store.reader import open_for_reading

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "streamecg"]
WITHOUT_ROOT_RIGHTS = (sys.executable, ROOT / "tests/without_root_rights.py")
#: Generous, because it only ends a test that has already gone wrong.
PATIENCE = 90


def need(*records):
    """The records' paths. Tests never download."""
    for record in records:
        if not (data_folder() / f"{record}.hea").is_file():
            folder = record.partition("/")[0]
            pytest.skip(
                "PhysioNet records are missing. Run `make data` to download them."
                if folder in DATABASES
                else f"{folder} is missing from the data folder. `make data` says what it needs."
            )
    return [str(data_folder() / record) for record in records]


def shared(name):
    path = Path(os.environ.get("STREAMECG_SHARED", ROOT.parent / "shared"), name)
    if not path.exists():
        pytest.skip("the reference files in STREAMECG_SHARED are missing. They are not public.")
    return path


@cache
def _read(path):
    recording = open_recording(path)
    return recording.read(), recording.fs


def signal_of(record):
    signal, fs = _read(*need(record))
    return signal.copy(), fs


def reference_of(record):
    return read_annotations(Path(f"{need(record)[0]}.atr"))


def events_of(signal, fs, model="default", unit=None):
    monitor = Monitor(fs, 1 if signal.ndim == 1 else signal.shape[1], model, unit=unit)
    return monitor.push(signal) + monitor.flush()


def beats_of(signal, fs):
    return list(final_beats(events_of(signal, fs)))


def event_dicts_of(signal, fs, stream, unit=None):
    return [to_dict(event, stream, fs) for event in events_of(signal, fs, unit=unit)]


def by_stream(text):
    """JSON Lines, grouped by stream, and without `due`, which differs from run to run."""
    streams = {}
    for event in map(json.loads, text.splitlines()):
        streams.setdefault(event["stream"], []).append(without_due(event))
    return streams


def without_due(event):
    return {key: value for key, value in event.items() if key != "due"}


def streamecg(*arguments, expect=0, launcher=(), **options):
    arguments = list(map(str, arguments))
    if not launcher and options.keys() <= {"input", "cwd"}:
        result = warm_command.run(arguments, timeout=600, **options)
    else:
        command = [*launcher, *COMMAND, *arguments]
        result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == expect, result.stderr
    assert "Traceback" not in result.stderr
    return result


def refusal(*arguments, **options):
    """The one line that a command prints for bad input."""
    lines = streamecg(*arguments, expect=2, **options).stderr.splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def fetch(url, body=None, **headers):
    """The status and the text."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        response = direct.open(urllib.request.Request(url, body, headers), timeout=PATIENCE)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read().decode()


def signal_in(record):
    return wfdb.read_record(record, layout="uniform").signals.values


def write_record(folder, name, signal, fs, truth=None):
    """A WFDB record in millivolts, with annotations if `truth` is given."""
    leads = signal.shape[1]
    names = [f"V{lead + 1}" for lead in range(leads)]
    wfdb.wrsamp(name, fs, ["mV"] * leads, names, signal, fmt=["16"] * leads, write_dir=str(folder))
    if truth:
        symbols = [CLASSES[index] for index in truth.classes]
        wfdb.wrann(name, "atr", truth.samples, symbols, write_dir=str(folder))
    return str(folder / name)


def child_named(parent, name):
    def find():
        for child in psutil.Process(parent.pid).children():
            with suppress(psutil.Error):
                if name in child.cmdline():
                    return child
        return None

    return wait_for(find)


@contextmanager
def frozen(pid):
    """A signal only asks a process to stop: on a busy machine its threads work on for a while."""
    process = psutil.Process(pid)

    def has_stopped():
        with suppress(psutil.NoSuchProcess):  # a thread has just ended
            threads = (psutil.Process(thread.id) for thread in process.threads())
            return all(thread.status() == psutil.STATUS_STOPPED for thread in threads)

    process.suspend()
    try:
        wait_for(has_stopped)
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            process.resume()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Server:
    """`streamecg serve` on loopback, with its store and log in `folder`."""

    def __init__(self, folder, *flags, command=("serve",), launcher=(), **popen):
        self._command = [*launcher, *COMMAND, *command]
        self.address = f"tcp://127.0.0.1:{free_port()}"
        self.store, self._log = folder / "store.db", folder / "log.jsonl"
        self.flags, self._popen = list(flags), popen

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def start(self, wait=True):
        own = ["--listen", self.address, "--store", self.store, "--log-json"]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*self._command, *own, *self.flags], stderr=log, **self._popen
            )
        if wait:
            self.logged("serving on")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def logged(self, text):
        """Waits for a log entry whose message has `text`."""

        def find():
            entries = map(json.loads, self._log.read_text().split("\n")[:-1])
            found = next((entry for entry in entries if text in entry["message"]), None)
            assert found or self.process.poll() is None, self._log.read_text()
            return found

        return wait_for(find)

    def get(self, path):
        return fetch(f"http://127.0.0.1:{self.logged('metrics on')['port']}{path}")

    @property
    def monitor(self):
        return f"http://127.0.0.1:{self.logged('monitor at')['port']}"

    @property
    def websocket(self):
        return f"{self.monitor.replace('http', 'ws')}/v1/ws"

    def stored(self, stream):
        with open_for_reading(self.store) as store:
            row = store.find(stream)
            return list(store.events_of(row.id)) if row else []
