"""What the hub counts."""

import math
import time
from bisect import bisect_left
from collections import Counter, deque
from dataclasses import dataclass, field

from streamecg.service.health import OVERLOADED_SECONDS

_STALLED_SECONDS, _BEHIND_SECONDS = 3.0, 1.0
LATENCY_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, math.inf)


@dataclass
class Statistics:
    samples: int = 0
    late_samples: int = 0
    repeats: int = 0
    holes: int = 0
    events: int = 0
    recoveries: int = 0
    streams: int = 0
    #: The streams that have had samples in the last few seconds.
    live_streams: int = 0
    #: Seconds that the oldest stored sample has waited for the stages.
    lag: float = 0.0
    #: Seconds since the hub last had no message left to read.
    unread: float = 0.0
    #: Whether new streams are refused, because the present ones take all the time.
    is_full: bool = False
    webhook_waiting: int = 0
    webhook_set_aside: int = 0
    #: Seconds that the webhook's oldest event has waited.
    webhook_lag: float = 0.0
    refusals: Counter[str] = field(default_factory=Counter)
    restarts: Counter[str] = field(default_factory=Counter)
    #: A histogram of the time from a packet's arrival until its events are back at the hub.
    latency_counts: list[int] = field(default_factory=lambda: [0] * len(LATENCY_BOUNDS))
    latency_sum: float = 0.0
    recent_latencies: deque[float] = field(default_factory=lambda: deque(maxlen=1000))
    #: On the monotonic clock: when a message last came through all stages.
    stages_answered: float = -math.inf
    #: At a bridge: why the cluster cannot label at present.
    cluster_failure: str | None = None
    store_failure: str | None = None
    webhook_failure: str | None = None

    @property
    def behind(self) -> float:
        return max(self.lag, self.unread)

    @property
    def is_behind(self) -> bool:
        return self.behind > _BEHIND_SECONDS

    @property
    def do_stages_answer(self) -> bool:
        return time.monotonic() - self.stages_answered <= _STALLED_SECONDS

    def problem(self) -> str | None:
        if self.store_failure:
            return "the store cannot be written"
        if self.cluster_failure:
            return self.cluster_failure
        if not self.do_stages_answer:
            return "the stages do not answer"
        if self.behind > OVERLOADED_SECONDS:
            return f"overloaded: {self.behind:.0f} s behind"
        return self.webhook_failure

    def note_events(self, latencies: list[float | None]) -> None:
        """Count events. An event that a bridge took from its cluster has no latency."""
        self.events += len(latencies)
        known = [seconds for seconds in latencies if seconds is not None]
        for seconds in known:
            self.latency_counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.latency_sum += sum(known)
        self.recent_latencies.extend(known)

    def describe_latency(self) -> str | None:
        if not (ordered := sorted(self.recent_latencies)):
            return None
        median, high = (1000 * ordered[int(share * len(ordered))] for share in (0.5, 0.99))
        return f"latency through the stages: p50 {median:.1f} ms, p99 {high:.1f} ms"
