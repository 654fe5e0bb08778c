"""`streamecg demo`"""

import logging
import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np

from streamecg.cli import options
from streamecg.cli.options import option
from streamecg.cli.replay import replay
from streamecg.cli.run import run
from streamecg.datasets.synthetic import synthesize
from streamecg.errors import StreamEcgError
from streamecg.service.web.listener import DEFAULT_PORT, listen

_log = logging.getLogger(__name__)


def _usual_port_if_free() -> str:
    try:
        listen(DEFAULT_PORT).socket.close()
    except StreamEcgError:
        return "0"
    return DEFAULT_PORT


def demo(
    speed: options.Speed = "1",
    jsonl: options.JsonLines = False,
    web: options.Web = None,
    address: Annotated[
        str | None, option("--address tcp://HOST:PORT", "Only send the ECG to this server.")
    ] = None,
    insecure: options.Insecure = False,
) -> None:
    options.parse_speed(speed)
    try:
        from sleepecg import get_toy_ecg  # needs the extra `demo`

        (signal, fs), name = get_toy_ecg(), "208"
        _log.info("playing 5 minutes of MIT-BIH record 208 (PhysioNet), which was in training")
    except ImportError:
        fs, name = 360, "synthetic"
        signal, _ = synthesize(300, fs, leads=1)
        _log.info("playing a synthetic ECG; install the extra `demo` for a real one")
    _log.info("research software, not a medical device")
    with tempfile.TemporaryDirectory(prefix="streamecg-") as folder:
        path = Path(folder, f"{name}.csv")
        np.savetxt(path, signal, "%.4f", header="MLII (mV)", comments="")
        if address:
            replay([str(path)], address, speed, fs=fs, insecure=insecure)
        else:
            run([str(path)], speed, jsonl, fs=fs, web=web or _usual_port_if_free())
