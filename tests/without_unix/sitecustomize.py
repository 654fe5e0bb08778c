"""On `PYTHONPATH`, this takes from every Python process what Windows does not have."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from functools import partial

import psutil  # noqa: F401  (it has its own code for Windows)
import zmq

socket.socketpair = partial(socket.socketpair, socket.AF_UNIX)  # Windows has one over TCP
for module, names in {
    os: "nice fork killpg setsid sched_getaffinity sched_setaffinity getloadavg",
    signal: "pthread_sigmask SIG_BLOCK SIG_SETMASK SIGHUP SIGUSR1 SIGPIPE alarm",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        delattr(module, name)
sys.modules["resource"] = sys.modules["fcntl"] = None
has, start, kill_number = zmq.has, subprocess.Popen.__init__, int(signal.SIGKILL)
del signal.SIGKILL


def start_without_descriptors(self, *arguments, **options):
    assert not options.get("pass_fds"), "pass_fds not supported on Windows."
    start(self, *arguments, **options)


def no_signal_handlers(*_):
    raise NotImplementedError


zmq.has = lambda feature: feature != "ipc" and has(feature)
subprocess.Popen.__init__ = start_without_descriptors
subprocess.Popen.kill = lambda self: self.send_signal(kill_number)
asyncio.SelectorEventLoop.add_signal_handler = no_signal_handlers
