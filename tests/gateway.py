"""A gateway that speaks the protocol by hand, and so can get it wrong."""

import json
import uuid

import msgpack
import numpy as np
import zmq
from support import PATIENCE
from websockets.sync.client import connect

from streamecg import Monitor
from streamecg.datasets.synthetic import synthesize
from streamecg.event_dicts import to_dict

FS = 130
SIGNAL = np.round(1000 * synthesize(90, FS, leads=1)[0][:, 0]).astype("<i2")


class Gateway:
    def __init__(self, address, stream=None, session=None):
        self.stream, self.session = stream or uuid.uuid4().hex, session or uuid.uuid4().hex
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 1000 * PATIENCE
        self.socket.connect(address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def tell(self, kind, **fields):
        self.socket.send(msgpack.packb({"v": 1, "type": kind, "stream": self.stream} | fields))

    def hear(self, *kinds):
        """The next reply of one of these kinds, or an error."""
        while (reply := msgpack.unpackb(self.socket.recv()))["type"] not in (*kinds, "error"):
            pass
        return reply

    def open(self, **fields):
        self.tell("open", **{"session": self.session, "fs": FS, "leads": 1} | fields)
        return self.hear("opened")

    def send(self, start, stop, **fields):
        packet = {"index": start, "format": "int16", "data": SIGNAL[start:stop].tobytes()}
        self.tell("samples", **packet | fields)

    def acknowledged(self, position):
        while (reply := self.hear("ack"))["next"] < position:
            pass
        return reply["next"]

    def close(self):
        self.tell("close")
        assert self.hear("closed")["type"] == "closed"


HALF = 5000
#: In the synthetic ECG every twentieth beat from this one on is S, and every twentieth from 8 is V.
EARLY = 15


def taught(*user_labels, name="bed"):
    """The records of a stream that gets these (number, label) half way."""
    monitor = Monitor(FS)
    events = monitor.push(SIGNAL[:HALF])
    beats = [event for event in events if event.type == "beat"]
    events += [monitor.label(beats[number], label) for number, label in user_labels]
    return [to_dict(e, name, FS) for e in events + monitor.push(SIGNAL[HALF:]) + monitor.flush()]


class WebSocketClient:
    def __init__(self, url, stream, binary=False, **options):
        self.socket = connect(url, proxy=None, open_timeout=PATIENCE, max_size=None, **options)
        self.stream, self.binary = stream, binary

    def __enter__(self):
        self.socket.__enter__()
        return self

    def __exit__(self, *error):
        self.socket.__exit__(*error)

    def tell(self, kind, **fields):
        message = {"v": 1, "type": kind, "stream": self.stream} | fields
        self.socket.send(msgpack.packb(message) if self.binary else json.dumps(message))

    def ask(self, kind, answer, **fields):
        self.tell(kind, **fields)
        while True:
            frame = self.socket.recv(PATIENCE)
            assert isinstance(frame, bytes) == self.binary
            if (reply := (msgpack.unpackb if self.binary else json.loads)(frame))["type"] in (
                answer,
                "error",
            ):
                return reply

    def open(self, **fields):
        return self.ask("open", "opened", **{"session": "s", "fs": FS, "leads": 1} | fields)
