"""Compiles the stages' kernels before the first command needs them, on all cores."""

import logging
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from functools import cache

from streamecg.numerics.jit import can_cache, is_compiled
from streamecg.service.engine.work import STAGES
from streamecg.service.processes import command_of_child

#: The projector compiles quickest. With it last, two cores finish at about the same time.
_IN_TURN = sorted(STAGES, key=lambda stage: stage == "projector")
_log = logging.getLogger(__name__)


@cache
def compile_kernels() -> None:
    """Compile each stage in a child process. If a child fails, its stage compiles on first use."""
    if is_compiled():
        return
    if not can_cache():
        _log.info("compiling the kernels, which cannot be kept, as no cache folder can be written")
        return
    _log.info("compiling the kernels of %d stages, which is needed only once", len(STAGES))
    (command, environment), began = command_of_child("streamecg.service.warm_up"), time.monotonic()
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(os.cpu_count()))
        children = stack.enter_context(ExitStack())
        # After an interrupt, no waiting stage may start when the running ones are killed.
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)

        def compile_stage(stage: str) -> int:
            quiet = subprocess.DEVNULL
            child = subprocess.Popen([*command, stage], stdin=quiet, stderr=quiet, env=environment)
            children.callback(child.kill)
            return child.wait()

        waits = {pool.submit(compile_stage, stage): stage for stage in _IN_TURN}
        for count, done in enumerate(as_completed(waits), 1):
            if not done.result():
                facts = waits[done], count, len(STAGES), time.monotonic() - began
                _log.info("compiled the %s (%d of %d) after %.0f s", *facts)
