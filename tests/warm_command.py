"""Runs `streamecg` in a fork of a process that has loaded the libraries and the kernels.

Loading them is most of a short command's time, and the tests run hundreds of commands.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["preloaded"])
_STREAMS = ("stdin", "stdout", "stderr")


def _become_the_command(arguments, environment, cwd, folder):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, name in enumerate(_STREAMS):
        os.dup2(os.open(folder / name, os.O_RDWR), descriptor)
    sys.stdin, sys.argv = open(0, closefd=False), ["streamecg", *arguments]  # noqa: SIM115
    from streamecg.cli import main

    main()


def run(arguments, timeout, input="", cwd=None):
    # The fork server is not told of pytest's `pythonpath`, and reads this only as it starts.
    environment = dict(os.environ)
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
        folder = Path(name)
        for stream, text in zip(_STREAMS, (input, "", ""), strict=True):
            (folder / stream).write_text(text)
        request = (arguments, environment, cwd or Path.cwd(), folder)
        process = _CONTEXT.Process(target=_become_the_command, args=request)
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        output = ((folder / stream).read_text() for stream in _STREAMS[1:])
        return subprocess.CompletedProcess(arguments, process.exitcode, *output)
