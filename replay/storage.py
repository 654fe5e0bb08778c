"""Measures the size of a store that holds one day of one stream.

    python replay/storage.py        # needs mitdb

The day is the 48 MIT-BIH records one after another, sent as int16 to `streamecg serve`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from streamecg import Sender
from streamecg.datasets.record_lists import SETS
from streamecg.datasets.sources import open_recording
from streamecg.service.processes import free_port

DAY = 24 * 3600
#: A packet of this many samples has the sender's time, as a Polar H10's does.
POLAR_PACKET = 73


def megabytes(signal: np.ndarray, fs: int, packet: int, is_timed: bool) -> float:
    address, signal = f"tcp://127.0.0.1:{free_port()}", signal.round().astype(np.int16)[: DAY * fs]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "day.db")
        command = [sys.executable, "-m", "streamecg", "serve", f"--listen={address}"]
        with subprocess.Popen([*command, f"--store={store}"], stderr=subprocess.DEVNULL) as server:
            try:
                with Sender(
                    "day", fs, signal.shape[1], address=address, buffer_bytes=2**30
                ) as sender:
                    for start in range(0, len(signal), packet):
                        time = 1.7e9 + start / fs if is_timed else None
                        sender.send(signal[start : start + packet], time=time)
            finally:
                server.terminate()
        return store.stat().st_size / 1e6


def main() -> None:
    millivolts = np.vstack([open_recording(record, "0,1").read() for record in SETS["mitdb"]])
    strap = 1000 * resample_poly(millivolts[:, :1], 13, 36)
    print(f"1 lead at 130 Hz, timed, in µV: {megabytes(strap, 130, POLAR_PACKET, True):.1f} MB")
    print(
        f"2 leads at 360 Hz, in ADC units: {megabytes(200 * millivolts, 360, 7200, False):.1f} MB"
    )


if __name__ == "__main__":
    main()
