"""Keeps a failure on one stream from stopping the others in its batch."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

#: A stage runs any Python code for a single stream inside `guard(slot)`. Kernels never raise.
#: A guard that suppresses an error must also disregard that stream's output from then on.
Guard: TypeAlias = Callable[[int], AbstractContextManager[object]]
no_guard: Guard = nullcontext
