"""Decides when each waiting event is posted to the webhook, and what follows from the answer.

An event is queued in the store by the commit that stores it. Each post has a thread, so the hub
never waits for the receiver. A patient's events go one at a time, and hold up no other patient's.
"""

import logging
import math
import random
import threading
from dataclasses import dataclass
from http import HTTPStatus
from queue import SimpleQueue

from streamecg.protocol.messages import Reply, WebhookRequest
from streamecg.service.hub.posting import Answer, Endpoint
from streamecg.service.store.deliveries import Deliveries, Delivery

#: Retries may take only some of the threads, so that a new alarm finds a free thread.
_POSTS_AT_ONCE, _REPEATS_AT_ONCE = 64, 16
_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS, _JITTER = 0.25, 30.0, 0.2
#: After this many refusals (about 8 s), an event is set aside for an operator to deal with.
_MAX_REFUSALS = 6
#: Any other failure counts as a refusal once it has lasted this long while other events succeed.
_SINGLED_OUT_SECONDS = 300.0
#: These statuses of the 400s mean "not now".
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)
_BEHIND_SECONDS, _MOST_LISTED = 10, 1000
#: While posts are failing and no answer comes, the queues are looked at no more often than this.
_LOOK_SECONDS = 0.1
_log = logging.getLogger(__name__)


@dataclass
class _Retry:
    """The failures of the event that is first in a patient's queue."""

    delivery: Delivery
    since: float
    last: float
    due: float = 0.0
    delay: float = 0.0
    refusals: int = 0


class Webhook:
    """Times are on the hub's monotonic clock."""

    def __init__(self, endpoint: Endpoint, kinds: frozenset[str]) -> None:
        self.kinds = kinds
        self._endpoint, self._answers = endpoint, SimpleQueue[tuple[Delivery, Answer]]()
        self._posting, self._retries = set[str](), dict[str, _Retry]()
        self._last_success = self._paused_until = self._next_look = -math.inf
        self._last_failure: str | None = None
        #: The receiver has answered 410, which asks for no more posts.
        self._is_gone = False

    def exchange(self, deliveries: Deliveries, now: float) -> None:
        """Take the answers that have come, and post what is due. Call this only after a commit."""
        while not self._answers.empty():
            self._take(deliveries, *self._answers.get(), now)
            self._next_look = now
        if deliveries.queues and not self._is_gone and now >= self._paused_until:
            self._post_due(deliveries, now)

    def answer(self, request: WebhookRequest, deliveries: Deliveries) -> Reply:
        """Answer an operator. `resend` posts all that waits, even if the receiver said to stop."""
        if request.action == "resend":
            deliveries.resend(request.stream)
            self._is_gone, self._paused_until = False, -math.inf
            self._retries.clear()
        elif request.action == "discard":
            deliveries.discard(request.stream)
        return {
            "waiting": deliveries.waiting,
            "set_aside": deliveries.set_aside_count,
            "refused": deliveries.list_set_aside(request.stream, _MOST_LISTED),
            "problem": self.problem(deliveries),
        }

    def problem(self, deliveries: Deliveries) -> str | None:
        problems = []
        if self._is_gone:
            problems.append("has stopped, as its receiver answered 410")
        elif (seconds := deliveries.longest_wait()) > _BEHIND_SECONDS:
            cause = f" ({self._last_failure})" if self._last_failure else ""
            problems.append(f"is {seconds:.0f} s behind{cause}")
        if count := deliveries.set_aside_count:
            problems.append(f"has set aside {count} refused event{'s' * (count != 1)}")
        return f"the webhook {', and '.join(problems)}" if problems else None

    def _post_due(self, deliveries: Deliveries, now: float) -> None:
        is_failing = bool(self._retries)
        if is_failing and now < self._next_look:
            return
        self._next_look = now + _LOOK_SECONDS
        self._retries = {s: retry for s, retry in self._retries.items() if s in deliveries.queues}
        retries, posting = self._retries, self._posting
        for stream in deliveries.queues:
            if len(posting) >= _POSTS_AT_ONCE:
                return
            if stream not in posting and stream not in retries:
                self._post(deliveries.first(stream))
        due = [s for s, retry in retries.items() if retry.due <= now and s not in posting]
        room = min(_REPEATS_AT_ONCE - len(posting & retries.keys()), _POSTS_AT_ONCE - len(posting))
        for stream in sorted(due, key=lambda stream: retries[stream].due)[: max(room, 0)]:
            self._post(deliveries.first(stream))

    def _post(self, delivery: Delivery) -> None:
        def post() -> None:
            self._answers.put((delivery, self._endpoint.post(delivery.event)))

        self._posting.add(delivery.stream)
        threading.Thread(target=post, daemon=True).start()  # the server's exit waits for no post

    def _take(self, deliveries: Deliveries, delivery: Delivery, answer: Answer, now: float) -> None:
        self._posting.remove(delivery.stream)
        retry = self._retries.pop(delivery.stream, None)
        if answer.is_success:
            deliveries.remove(delivery)
            self._note_success(now)
        elif answer.status == HTTPStatus.GONE:
            if not self._is_gone:
                _log.error("the webhook's receiver answered 410, so nothing more is posted")
            self._is_gone = True
        else:
            retry = retry if retry and retry.delivery == delivery else _Retry(delivery, now, now)
            self._note_failure(retry, answer, now)
            if retry.refusals < _MAX_REFUSALS:
                self._retries[delivery.stream] = retry
            else:
                deliveries.set_aside(delivery, answer.text)
                message = "%s: the webhook has set an event aside (%s)"
                _log.error(message, delivery.stream, answer.text, extra={"stream": delivery.stream})

    def _note_success(self, now: float) -> None:
        self._last_success = now
        if self._last_failure and not self._retries:
            self._last_failure = None
            _log.info("the webhook works again")

    def _note_failure(self, retry: _Retry, answer: Answer, now: float) -> None:
        if not self._last_failure:
            _log.warning("the webhook failed (%s); trying again", answer.text)
        status, self._last_failure = answer.status or 0, answer.text
        is_singled_out = (
            now - retry.since > _SINGLED_OUT_SECONDS and self._last_success > retry.last
        )
        if not (status in _PASSING or answer.retry_after):
            retry.refusals += 400 <= status < 500 or is_singled_out
        retry.delay = min(max(2 * retry.delay, _FIRST_RETRY_SECONDS), _MAX_RETRY_SECONDS)
        delay = retry.delay * (1 - _JITTER * random.random())
        retry.last, retry.due = now, now + max(delay, answer.retry_after)
        if status == HTTPStatus.TOO_MANY_REQUESTS:  # a 429 pauses every patient's posts
            pause = max(answer.retry_after, _FIRST_RETRY_SECONDS)
            self._paused_until = max(self._paused_until, now + pause)
