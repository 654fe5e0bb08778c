"""Hands each request to the part of the hub that deals with it."""

from dataclasses import dataclass
from typing import TypeAlias

from streamecg.protocol.messages import (
    Acknowledge,
    Annotate,
    Close,
    Delete,
    Fetch,
    Label,
    Limits,
    Open,
    Packets,
    Read,
    RequestError,
    Samples,
    WebhookRequest,
    encode,
    no_such_stream,
)
from streamecg.service.hub.backend import Backend
from streamecg.service.hub.deletions import Deletions
from streamecg.service.hub.fast_lane import Arrivals
from streamecg.service.hub.intake import Intake
from streamecg.service.hub.port import Port
from streamecg.service.hub.sample_reads import SampleReads
from streamecg.service.hub.subscriptions import Subscriptions
from streamecg.service.hub.user_labels import take_label
from streamecg.service.hub.webhook import Webhook
from streamecg.service.store.writer import Store

#: The requests that need not wait for the packets before them.
_Question: TypeAlias = Fetch | Read | WebhookRequest
#: The requests that must wait for the packets before them, and the refusal of a message.
_Other: TypeAlias = Open | Annotate | Close | Label | Limits | Acknowledge | Delete | RequestError


@dataclass
class Dispatcher:
    port: Port
    store: Store
    backend: Backend
    intake: Intake
    subscriptions: Subscriptions
    deletions: Deletions
    reads: SampleReads
    webhook: Webhook | None

    def take_requests(self, now: float) -> None:
        """Take what has arrived. Packets go in bulk, but before any `_Other` that followed them."""
        arrivals = Arrivals([], [], [])
        for client, request in self.port.read(now):
            if isinstance(request, Samples):
                arrivals.add(client, [request], in_bulk=False)
            elif isinstance(request, Packets):
                arrivals.add(client, request.packets, in_bulk=True)
                for refusal in request.refusals:
                    self._take_other(client, refusal, arrivals, now)
            elif isinstance(request, _Question):
                self._take_question(client, request, now)
            else:
                self._take_other(client, request, arrivals, now)
        self._take_packets(arrivals, now)

    def _take_packets(self, arrivals: Arrivals, now: float) -> None:
        for client, packet, in_bulk in self.intake.receive_usual(arrivals, now):
            try:
                self.intake.receive(client, packet, in_bulk, now)
            except RequestError as refusal:
                self._refuse(client, packet.stream, refusal)
        for column in arrivals:
            column.clear()

    def _take_other(self, client: bytes, request: _Other, earlier: Arrivals, now: float) -> None:
        self._take_packets(earlier, now)
        try:
            self._handle(client, request, now)
        except RequestError as refusal:
            self._refuse(client, request.stream, refusal)

    def _take_question(self, client: bytes, request: _Question, now: float) -> None:
        """Answer a request. Unlike other refusals, a question's leaves the client's stream open."""
        try:
            if isinstance(request, Fetch):
                self.subscriptions.handle(client, request, now)
            elif isinstance(request, Read):
                self.reads.handle(client, request, now)
            elif not self.webhook:
                raise RequestError("unsupported", "the server has no --webhook")
            else:
                name = self._stored_name(request.stream)
                state = self.webhook.answer(request._replace(stream=name), self.store.deliveries)
                self.port.reply(client, encode("webhook", **state))
        except RequestError as refusal:
            self.port.refuse(client, request.stream, refusal)

    def _stored_name(self, spelling: str | None) -> str | None:
        """The store's spelling of a name. None, which means every stream, stays None."""
        name = spelling and self.store.known_name(spelling)
        if name and not self.store.find(name):
            raise no_such_stream()
        return name

    def _handle(self, client: bytes, request: _Other, now: float) -> None:
        if isinstance(request, RequestError):
            raise request
        if isinstance(request, Label):
            take_label(request, self.store, self.intake, self.backend, now)
            self.port.reply(client, encode("labelled", **request._asdict()))
        elif isinstance(request, Limits):
            alarms = vars(self.intake.change_limits(request, now))
            self.port.reply(client, encode("limits", stream=request.stream, alarms=alarms))
        elif isinstance(request, Acknowledge):
            name = self._stored_name(request.stream)
            more = self.store.alarms.acknowledge(request._replace(stream=name))
            self.port.reply(client, encode("acknowledged", stream=request.stream, more=more))
        elif isinstance(request, Delete):
            self.deletions.handle(client, request.stream, now)
        elif isinstance(request, Annotate):
            position = self.intake.opened_by(client, request.stream).annotate(request)
            self.port.reply(client, encode("annotated", stream=request.stream, next=position))
        elif isinstance(request, Close):
            self.intake.close(self.intake.opened_by(client, request.stream), now)
        elif self.backend.leads not in (None, request.leads):
            raise RequestError("conflict", f"the model is for {self.backend.leads} leads")
        else:
            self.intake.open(client, request, now)

    def _refuse(self, client: bytes, name: str | None, refusal: RequestError) -> None:
        if refusal.code not in ("no_beat", "no_stream"):
            self.intake.detach(client, name)
        self.port.refuse(client, name, refusal)
