"""Opens ZeroMQ sockets. A socket that leaves this machine needs CURVE keys or explicit consent."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias, cast

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from streamecg.errors import StreamEcgError
from streamecg.protocol.addresses import is_loopback
from streamecg.protocol.rights import Right, RightsFolder

Socket: TypeAlias = "zmq.Socket[bytes]"
FilePath: TypeAlias = str | os.PathLike[str]
#: These flags are plain integers, which pyzmq takes far more quickly than its own enums.
DONT_WAIT, SEND_MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
#: `send(socket, frame, flags)` is `socket.send` without the Python that pyzmq puts around it.
send: Callable[..., object] = zmq.backend.Socket.send
_RECONNECT_MS = 25
#: TCP notices a peer whose power was cut. ZeroMQ's own heartbeats would take a hub that is too
#: busy to read for a dead one, and can abort a process whose queue is full (libzmq issue 4364).
_KEEPALIVE_SECONDS, _KEEPALIVE_PROBES, _UNANSWERED_MS = 5, 5, 30_000


def can_send(socket: Socket) -> bool:
    return bool(cast(int, socket.get(zmq.EVENTS)) & int(zmq.POLLOUT))


def waiting_frames(socket: Socket) -> Iterator[bytes]:
    """Yield the frames that have already arrived, without a system call to poll for each."""
    with suppress(zmq.Again):
        while True:
            yield socket.recv(DONT_WAIT)


def waiting_messages(router: Socket) -> Iterator[tuple[bytes, zmq.Frame]]:
    """Yield each waiting message's sender and first frame. Any further frames are dropped."""
    for client in waiting_frames(router):
        frame = router.recv(copy=False)
        if frame.more:
            router.recv_multipart()
        yield client, frame


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes | None


def load_key(path: FilePath, *, secret: bool) -> KeyPair:
    """A relative path is also looked for among the credentials that systemd gives a service."""
    credential = Path(os.environ.get("CREDENTIALS_DIRECTORY", "."), path)
    path = credential if os.path.isfile(credential) else path  # noqa: PTH113
    try:
        Path(path).open("rb").close()  # pyzmq would not say why a file cannot be read
    except OSError as error:
        raise StreamEcgError(f"{path}: the key cannot be read ({error.strerror})") from error
    try:
        pair = KeyPair(*load_certificate(Path(path)))
        if any(len(z85.decode(key)) != 32 for key in pair if key):
            raise ValueError
    except (OSError, ValueError, LookupError) as error:
        raise StreamEcgError(f"{path}: not a key file made by `streamecg keygen`") from error
    if secret and not pair.secret:
        raise StreamEcgError(f"{path}: this is a public key; give the .key_secret file")
    return pair


@dataclass(frozen=True)
class Security:
    """`own` is this end's key pair. `peers` are the public keys that may connect to a server, or
    for a client, the one key of its server."""

    own: KeyPair | None = None
    peers: Collection[bytes] = ()
    insecure: bool = False
    #: The keys of a server's other clients, beside `peers`.
    allowed: RightsFolder | None = None

    @classmethod
    def for_client(cls, key: FilePath | None, server_key: FilePath | None, insecure: bool) -> Self:
        if key is None and server_key is None:
            return cls(insecure=insecure)
        if key is None or server_key is None:
            raise StreamEcgError("a client needs both its own secret key and the server's key")
        return cls(load_key(key, secret=True), [load_key(server_key, secret=False).public])

    @classmethod
    def for_stage(cls, key: FilePath | None, insecure: bool) -> Self:
        """Trust only the stages' shared key pair, so that a gateway's key cannot reach a stage."""
        own = load_key(key, secret=True) if key else None
        return cls(own, [own.public] if own else (), insecure)

    @classmethod
    def for_server(cls, key: FilePath | None, allow: Path | None, insecure: bool) -> Self:
        if key is None and allow is None:
            return cls(insecure=insecure)
        if key is None or allow is None:
            raise StreamEcgError("--key and --allow must be given together")
        allowed = RightsFolder(allow, ".key", lambda path: load_key(path, secret=False).public)
        if not len(allowed):
            raise StreamEcgError(f"{allow}: no .key files there, so no client could connect")
        own = load_key(key, secret=True)
        return cls(own, [own.public], allowed=allowed)  # the web monitor uses the server's key

    def check(self, address: str) -> None:
        if not address.startswith(("tcp://", "ipc://")):
            raise StreamEcgError(f"{address}: an address is tcp://HOST:PORT or ipc://PATH")
        if not (self.own or self.insecure or _is_local(address)):
            raise StreamEcgError(
                f"{address} is not a loopback address: give CURVE keys (see `streamecg keygen`), "
                "or add --insecure to do without them"
            )

    def callback(self, _domain: str, key: bytes) -> bool:
        """Tell pyzmq's authenticator whether a client's key is allowed."""
        return self.right_of(key) is not Right.NONE

    def right_of(self, key: bytes) -> Right:
        if key in self.peers:
            return Right.ALL
        return Right.NONE if self.allowed is None else self.allowed.right_of(key)

    def right_for(self, frame: zmq.Frame) -> Right:
        """The right of a frame's sender. A connection outlives the revocation of its key."""
        return self.right_of(str(frame.get("User-Id")).encode()) if self.own else Right.ALL


def _is_local(address: str) -> bool:
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    return address.startswith("ipc://") or is_loopback(host)


class Sockets:
    """A ZeroMQ context, and what was opened in it."""

    def __init__(self, most: int = 1023) -> None:
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, most)
        self._authenticator: Any = None
        self._keep: set[Socket] = set()  # the context holds its sockets only weakly

    def bind(self, kind: int, address: str, security: Security, **options: int) -> Socket:
        socket = self._open(kind, address, security, options)
        if security.own:
            socket.curve_server = True
            socket.zap_domain = address.encode()
            self._authenticate(address, security)
        try:
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise StreamEcgError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}"
            ) from error
        return socket

    def connect(self, kind: int, address: str, security: Security, **options: int) -> Socket:
        socket = self._open(kind, address, security, options)
        if security.own:
            (socket.curve_serverkey,) = security.peers
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise StreamEcgError(f"{address}: not a valid address") from error
        return socket

    def release(self, socket: Socket) -> None:
        self._keep.discard(socket)
        socket.close()

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=0)

    def _open(self, kind: int, address: str, security: Security, options: dict[str, int]) -> Socket:
        security.check(address)
        socket = self._context.socket(kind)
        # Nothing is lost by dropping what is queued at the end: only acknowledgements count.
        socket.linger = 0
        socket.ipv6 = "[" in address
        socket.reconnect_ivl = _RECONNECT_MS
        socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, _KEEPALIVE_PROBES
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = _KEEPALIVE_SECONDS
        socket.tcp_maxrt = _UNANSWERED_MS
        for name, value in options.items():
            setattr(socket, name, value)
        if security.own and security.own.secret:
            socket.curve_publickey = security.own.public
            socket.curve_secretkey = security.own.secret
        self._keep.add(socket)
        return socket

    def _authenticate(self, domain: str, security: Security) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # loads asyncio, which slows every start

        if not self._authenticator:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
        self._authenticator.configure_curve_callback(domain, security)
