"""Starts child processes, restarts those that die, and leaves none behind."""

import gc
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from streamecg.errors import StreamEcgError

#: Tells a child its supervisor's process id.
_PARENT = "STREAMECG_SUPERVISOR"
#: The exit codes after SIGKILL, which Windows has no name for, and after SIGTERM.
_ENDED_BY_OTHERS = (-9, -signal.SIGTERM, 128 + signal.SIGTERM)
_MAX_CRASHES = 5
_CRASHES_FORGIVEN_SECONDS = 60
#: A socket's path may be only about a hundred bytes long, so its folder's must be shorter.
_MAX_SOCKET_FOLDER = 60
_OPEN_FILES = 2**16
_log = logging.getLogger(__name__)


def is_supervised() -> bool:
    return _PARENT in os.environ


def end_with_supervisor() -> None:
    """Exit when the parent process has gone, even if it was killed."""
    import psutil  # only children need psutil

    def watch() -> None:
        # `os.getppid` will not do: on Windows it stays the same when the parent has gone.
        with suppress(psutil.Error):
            parent = psutil.Process(int(os.environ[_PARENT]))
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def free_ports(count: int) -> list[int]:
    """Find free ports on loopback. Each stays bound until the last is found, so none repeats."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def free_port() -> int:
    return free_ports(1)[0]


@contextmanager
def private_addresses(count: int) -> Iterator[list[str]]:
    """Yield addresses of socket files in a folder that no other user or run can reach.

    Where there are no such files, as on Windows, yield free ports on loopback.
    """
    import zmq  # `streamecg --help` imports this module

    if not (zmq.has("ipc") and hasattr(socket, "AF_UNIX")):
        yield [f"tcp://127.0.0.1:{port}" for port in free_ports(count)]
        return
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


def can_inherit_sockets() -> bool:
    return hasattr(socket, "AF_UNIX") and os.name == "posix"


@contextmanager
def _shielded_from_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C while a child starts. The child inherits the mask, and its supervisor ends it.

    Windows has no signal masks. There, giving the child its own process group does the same.
    """
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def command_of_child(module: str) -> tuple[list[str], dict[str, str]]:
    """The command that runs a module, and the environment that `end_with_supervisor` needs."""
    # -P: a file in the user's folder must not be taken for a module.
    return [sys.executable, "-P", "-m", module], {**os.environ, _PARENT: str(os.getpid())}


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
        self._command, self._environment = command_of_child("streamecg")
        self._environment |= environment or {}
        self._inherits = inherits
        self.name, self._arguments, self._reads_input = name, arguments, reads_input
        self._least_level = logging.WARNING if quiet else logging.INFO
        self._crashes = 0
        self._start()

    def _start(self) -> None:
        with _shielded_from_ctrl_c():
            self._process = subprocess.Popen(
                [*self._command, *self._arguments],
                stdin=None if self._reads_input else subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=self._environment,
                pass_fds=self._inherits,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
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
        self._crashes += code not in _ENDED_BY_OTHERS
        if self._crashes > _MAX_CRASHES or self._reads_input:
            raise StreamEcgError(f"the {self.name} failed (exit code {code}) and cannot go on")
        _log.warning("the %s ended (exit code %d); restarting it", self.name, code)
        restarts[self.name] += 1
        self._start()
        return None

    def stop(self, gently: bool = False) -> None:
        """Kill the child, or with `gently` ask it to end, so that it can clean up."""
        (self._process.terminate if gently else self._process.kill)()
        self._process.wait()


def allow_many_connections() -> None:
    """Raise the limit of file descriptors, usually only 1,024, since each gateway takes some."""
    with suppress(ImportError, ValueError, OSError):
        import resource  # only Unix has this module

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def tune_garbage_collector() -> None:
    """Collect rarely. Packets make no reference cycles, and a collection takes tens of ms."""
    if not gc.get_freeze_count():
        gc.freeze()
    gc.set_threshold(100_000)
