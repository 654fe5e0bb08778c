"""Loads pylsl, and relates its clock to Unix time."""

import os
import re
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from streamecg.errors import StreamEcgError

#: liblsl reads its settings from the file that LSLAPICFG names, or else from the first of these.
_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_ONLY_FATAL_LOGS = b"\n[log]\nlevel = -3\n"


def quiet_config() -> str | None:
    """The user's settings with liblsl's log turned down, or None to leave them to liblsl.

    liblsl logs its version and every lost connection to standard error, and has no other switch.
    """
    own = b""
    for name in filter(None, (os.environ.get("LSLAPICFG"), *_CONFIG_FILES)):
        with suppress(OSError, RuntimeError):  # RuntimeError means that there is no home folder
            own = Path(name).expanduser().read_bytes()
            break
    if not own.isascii() or b"\0" in own or re.search(rb"\[\s*log\s*\]", own):
        return None
    return (own + _ONLY_FATAL_LOGS).decode()


@cache
def load() -> Any:
    try:
        import pylsl  # needs the extra `lsl`
    except RuntimeError as error:
        raise StreamEcgError(
            "pylsl cannot load liblsl; install that, and name its file in PYLSL_LIB"
        ) from error
    if config := quiet_config():
        with suppress(NotImplementedError):  # an older liblsl
            pylsl.set_config_content(config)
    return pylsl


def unix_offset() -> float:
    """The offset from this machine's LSL time to Unix time, which moves if the clock is set."""
    local_clock = load().local_clock
    # The process may be interrupted between two readings, so the quickest of three counts.
    readings = [(local_clock(), time.time(), local_clock()) for _ in range(3)]
    before, unix, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float(unix - (before + after) / 2)
