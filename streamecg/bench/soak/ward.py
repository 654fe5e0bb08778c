"""Many live devices and one subscriber, all through proxies, and the faults on their side."""

import random
import threading
import time
from collections import defaultdict

from streamecg.bench.device import FS
from streamecg.bench.soak.gateways import SenderDevice, WebSocketDevice
from streamecg.bench.soak.proxy import Proxy
from streamecg.bench.soak.servers import Fault, Server
from streamecg.protocol.client import subscribe

TIMEOUT_SECONDS = 90


class Ward:
    """Of every five devices one uses the WebSocket, one may go offline, and one may reboot."""

    def __init__(self, server: Server, count: int, rng: random.Random) -> None:
        proxy, web_proxy = Proxy(server.port), Proxy(server.web_port)
        address, url = f"tcp://127.0.0.1:{proxy.port}", f"ws://127.0.0.1:{web_proxy.port}/v1/ws"
        self._web = {bed: WebSocketDevice(bed, url) for bed in range(0, count, 5)}
        self.devices = [self._web.get(bed) or SenderDevice(bed, address) for bed in range(count)]
        self._steady = [device.name for bed, device in enumerate(self.devices) if bed % 5 > 2]
        self.faults: dict[str, Fault] = {
            "connections cut": lambda _: proxy.cut.set(),
            "WebSockets cut": lambda _: web_proxy.cut.set(),
            "device offline": lambda _: rng.choice(self.devices[1::5]).go_offline(
                rng.uniform(1, 20)
            ),
            "device rebooted": lambda _: rng.choice(self.devices[2::5]).reboot(),
        }
        self._started = time.monotonic()
        self.heard: dict[str, list[dict[str, object]]] = defaultdict(list)
        self._newest: dict[str, int] = defaultdict(lambda: -FS)
        threading.Thread(target=self._listen, args=(address,), daemon=True).start()

    def _listen(self, address: str) -> None:
        for event in subscribe(after=0, address=address):
            name = event["stream"]
            self._newest[name] = max(self._newest[name], event["sample"])
            self.heard[name].append(event)

    def play(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            while self.devices[0].due <= time.monotonic() - self._started:
                for device in self.devices:
                    device.step()
            time.sleep(0.005)

    def time_to_recover(self, in_every_stream: bool) -> float:
        """Play until the server has caught up, and return the seconds that this took.

        The subscriber must have an event that needed a packet made after this call began, and
        every WebSocket's packets up to that moment must be acknowledged.
        """
        began, made = time.monotonic(), self.devices[0].made
        enough = min if in_every_stream else max
        while (
            enough(self._newest[name] for name in self._steady) <= made - round(0.3 * FS)
            or min(device.acknowledged for device in self._web.values()) <= made
        ):
            if time.monotonic() - began > TIMEOUT_SECONDS:
                raise TimeoutError("the server did not recover")
            self.play(0.005)
        return time.monotonic() - began

    def wait_for_events(self, count: int) -> None:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while time.monotonic() < deadline and sum(map(len, list(self.heard.values()))) < count:
            time.sleep(0.05)
