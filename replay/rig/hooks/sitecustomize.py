"""On `PYTHONPATH`, this lets `faults.py` step a process's clock and slow its disk.

The file that FAULT_DIALS names has two numbers: the seconds to add to the time of day, and those
that each commit takes.
"""

import mmap
import os
import sqlite3
import struct
import time
from functools import partial
from pathlib import Path

with Path(os.environ["FAULT_DIALS"]).open("rb") as file:
    dials = partial(struct.unpack_from, "dd", mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


class SlowConnection(sqlite3.Connection):
    def commit(self) -> None:
        if self.in_transaction:
            time.sleep(dials()[1])
        super().commit()


true_time = time.time
time.time = lambda: true_time() + dials()[0]
sqlite3.connect = partial(sqlite3.connect, factory=SlowConnection)
