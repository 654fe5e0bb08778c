"""What the web monitor's tests look at: devices that send in real time, and monitors."""

import os
import re
import subprocess
import threading
from contextlib import contextmanager

import numpy as np
from support import COMMAND, PATIENCE

from streamecg import Sender

FS = 250


@contextmanager
def device(server, name, past, present):
    """It sends `past` at once, and then `present` in real time until the event is set."""
    stop = threading.Event()

    def play():
        for packet in np.array_split(present, len(present) // 25):
            if stop.wait(0.1):
                return
            sender.send(packet)

    with Sender(name, FS, 2, address=server.address, unit="mV") as sender:
        sender.send(past)
        thread = threading.Thread(target=play)
        thread.start()
        try:
            yield stop
        finally:
            stop.set()
            thread.join()


@contextmanager
def serving(*arguments, **environment):
    """A command that prints the page's address. Yields that and the process."""
    command = [*COMMAND, *map(str, arguments), "--web=0"]
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=os.environ | environment, **streams) as process:
        try:
            found = (re.search(r"http://[^/]+", line) for line in process.stderr)
            yield next(filter(None, found))[0], process
        finally:
            process.terminate()
            process.wait(PATIENCE)
