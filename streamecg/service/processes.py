"""Starts child processes, restarts those that die, and leaves none behind."""

import gc
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from socket import create_server
from typing import IO

from streamecg.errors import StreamEcgError

#: Tells a child its supervisor's process id.
_PARENT = "STREAMECG_SUPERVISOR"
_MAX_CRASHES = 5
_CRASHES_FORGIVEN_SECONDS = 60
#: A socket's path may be only about a hundred bytes long.
_MAX_SOCKET_FOLDER = 60
_OPEN_FILES = 2**16
_log = logging.getLogger(__name__)


def is_supervised() -> bool:
    return _PARENT in os.environ


def end_with_supervisor() -> None:
    """Exit when the parent process has gone, even if it was killed."""
    parent = int(os.environ[_PARENT])

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def free_port() -> int:
    with create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def private_addresses(count: int) -> Iterator[list[str]]:
    """Yield addresses of socket files in a folder that no other user or run can reach."""
    fits = len(os.fsencode(tempfile.gettempdir())) < _MAX_SOCKET_FOLDER
    with tempfile.TemporaryDirectory(prefix="streamecg-", dir=None if fits else "/tmp") as folder:
        yield [f"ipc://{Path(folder, str(index))}" for index in range(count)]


def _relay(pipe: IO[bytes], least_level: int) -> None:
    """Log a child's JSON lines again, in the supervisor's own format."""
    with pipe:
        for line in pipe:
            level, message = logging.ERROR, line.decode(errors="replace").rstrip()
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                level = logging.getLevelNamesMapping()[entry["level"].upper()]
                message = " ".join(filter(None, (entry["message"], entry.get("exception"))))
            if level >= least_level:
                _log.log(level, "%s", message)


class Child:
    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        reads_input: bool = False,
        quiet: bool = False,
        environment: Mapping[str, str] | None = None,
        inherits: Sequence[int] = (),
    ) -> None:
        self._environment = {**os.environ, **(environment or {}), _PARENT: str(os.getpid())}
        self._inherits = inherits
        self.name, self._arguments, self._reads_input = name, arguments, reads_input
        self._least_level = logging.WARNING if quiet else logging.INFO
        self._crashes = 0
        self._start()

    def _start(self) -> None:
        # The child inherits the mask, so Ctrl-C reaches only the supervisor, which ends it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process = subprocess.Popen(
                # -P: a file in the user's folder must not be taken for a module.
                [sys.executable, "-P", "-m", "streamecg", *self._arguments],
                stdin=None if self._reads_input else subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=self._environment,
                pass_fds=self._inherits,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._started = time.monotonic()
        self._relay = threading.Thread(
            target=_relay, args=(self._process.stderr, self._least_level), daemon=True
        )
        self._relay.start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def check(self, restarts: Counter[str]) -> int | None:
        """Restart the child if it died. Return its exit code if it ended of its own accord."""
        code = self._process.poll()
        if code is None:
            return None
        self._relay.join()
        if code in (0, 2):
            return code
        if time.monotonic() - self._started > _CRASHES_FORGIVEN_SECONDS:
            self._crashes = 0
        self._crashes += code not in (-signal.SIGKILL, -signal.SIGTERM, 128 + signal.SIGTERM)
        if self._crashes > _MAX_CRASHES or self._reads_input:
            raise StreamEcgError(f"the {self.name} failed (exit code {code}) and cannot go on")
        _log.warning("the %s ended (exit code %d); restarting it", self.name, code)
        restarts[self.name] += 1
        self._start()
        return None

    def stop(self, gently: bool = False) -> None:
        """End the child with SIGKILL, or with SIGTERM if it has something to clean up."""
        self._process.send_signal(signal.SIGTERM if gently else signal.SIGKILL)
        self._process.wait()


def allow_many_connections() -> None:
    """Each gateway takes file descriptors, and the usual soft limit of them is only 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource  # only Unix has it

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def tune_garbage_collector() -> None:
    """Collect rarely. Packets make no cycles, and each collection stalls for tens of ms."""
    gc.freeze()
    gc.set_threshold(100_000)
