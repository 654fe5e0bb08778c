"""docker-compose.yml and services/nats, run without Docker.

Each service's own command starts as a local process. Its host name, and 0.0.0.0, become a
loopback address of its own, so that no port has to change.
"""

import asyncio
import json
import os
import re
import shlex
import shutil
import ssl
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest
import yaml
from gateway import FS, SIGNAL
from natsio import in_cluster, plain, published
from support import PATIENCE, ROOT, event_dicts_of, fetch, refusal, wait_for

from streamecg import StreamEcgError
from streamecg.bench.cluster.sandbox import sandbox
from streamecg.protocol.messages import encode
from streamecg.service.cluster.connection import (
    PASSWORD_VARIABLE,
    USER_VARIABLE,
    NatsConfig,
    connect,
)
from streamecg.service.processes import free_port

FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]
BIN = Path(sys.executable).parent


class Project(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes = folder, []
        self.hosts = {name: f"127.77.{os.getpid() % 250}.{k}" for k, name in enumerate(SERVICES, 1)}
        self.health_ports = {}

    def local(self, name, text):
        text = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", str(text))
        text = re.sub(r"([a-z][a-z0-9-]*)(?=:\d{4}\b)", lambda host: self.hosts[host[1]], text)
        text = re.sub(r"0\.0\.0\.0|127\.0\.0\.1(?=:8222)", self.hosts[name], text)
        text = text.replace("9590", self.health_ports.get(name, "9590"))
        for volume in SERVICES[name].get("volumes", []):
            source, target, *_ = volume.split(":")
            place = ROOT / source if source.startswith(".") else self.folder / source
            place.mkdir(exist_ok=True)
            text = re.sub(f"^{target}", str(place), text)
        return text

    def environment(self, name):
        own = SERVICES[name].get("environment", {})
        settings = {key: self.local(name, value) for key, value in own.items()}
        return (
            os.environ
            | settings
            | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}
        )

    def start(self, name, command=None, **more):
        command = command or SERVICES[name]["command"]
        words = [
            self.local(name, word)
            for word in (shlex.split(command) if isinstance(command, str) else command)
        ]
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen(
                words, env=self.environment(name) | more, stdout=log, stderr=log
            )
        self.processes.append(self.enter_context(process))
        self.callback(process.kill)

    def is_healthy(self, name):
        assert all(process.poll() is None for process in self.processes), [
            log.read_text() for log in self.folder.glob("*.log")
        ]
        _, *check = (self.local(name, word) for word in SERVICES[name]["healthcheck"]["test"])
        if check[0] == "wget":  # which this machine may lack
            check = [
                "python",
                "-c",
                f"import urllib.request; urllib.request.urlopen({check[-1]!r})",
            ]
        return not subprocess.run(check, env=self.environment(name), capture_output=True).returncode

    def up(self, profiles):
        chosen = [name for name, service in SERVICES.items() if service.get("profiles") == profiles]
        for name in chosen:
            for needed in SERVICES[name].get("depends_on", ()):
                wait_for(lambda needed=needed: self.is_healthy(needed))
            for _ in range(SERVICES[name].get("deploy", {}).get("replicas", 1)):
                self.health_ports[name] = str(free_port())  # a container has its own loopback
                self.start(name)
        for name in (name for name in chosen if "healthcheck" in SERVICES[name]):
            wait_for(lambda name=name: self.is_healthy(name))

    def beats_shown(self, name, port):
        streams = json.loads(fetch(f"http://{self.hosts[name]}:{port}/api/streams")[1])
        return {stream["name"]: sum(stream["counts"].values()) for stream in streams}


def send_by_mqtt(host, name, tls=None):
    device = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name)
    device.username_pw_set("gateway", "local-gateway")
    if tls:
        device.tls_set_context(tls)
    device.connect(host, 1883)
    device.loop_start()
    try:
        wait_for(device.is_connected)
        granted = []
        device.on_subscribe = lambda _device, _data, _id, codes, _more: granted.extend(codes)
        device.subscribe(f"ecg/errors/{name}", qos=1)
        assert wait_for(lambda: granted) == ["Granted QoS 1"]
        data = {"index": 0, "format": "int16", "data": SIGNAL.tobytes()}
        for kind, fields in [
            ("open", {"session": "s", "fs": FS, "leads": 1}),
            ("samples", data),
            ("close", {}),
        ]:
            packet = encode(kind, stream=name, **fields)
            device.publish(f"ecg/in/{name}", packet, qos=1).wait_for_publish(PATIENCE)
    finally:
        device.disconnect()
        device.loop_stop()


def test_the_file_fits_the_compose_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", FILE]
    subprocess.run(command, check=True, capture_output=True)


def test_ports_are_on_loopback_and_the_image_is_not_root():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
    recipe = (ROOT / SERVICES["hub"]["build"]["dockerfile"]).read_text()
    assert re.findall(r"^USER (.*)", recipe, re.MULTILINE) == ["streamecg"]


def test_one_service_that_is_in_every_profile_builds_the_image_that_the_others_use():
    ours = {name: s for name, s in SERVICES.items() if s["image"] == "streamecg"}
    assert [(name, s.get("profiles")) for name, s in ours.items() if "build" in s] == [
        ("hub", None)
    ]
    assert {s["pull_policy"] for s in ours.values() if "build" not in s} == {"never"}


def test_the_services_show_beats(tmp_path):
    with Project(tmp_path) as project:
        project.up(profiles=None)
        wait_for(lambda: project.beats_shown("monitor", 8590).get("208", 0) >= 3)


def test_the_cluster_profile_shows_beats_and_takes_mqtt_devices(tmp_path):
    with Project(tmp_path) as project:
        project.up(profiles=["cluster"])
        send_by_mqtt(project.hosts["nats-2"], "patch")
        expected = sum(event["type"] == "beat" for event in event_dicts_of(SIGNAL, FS, ""))
        wait_for(lambda: project.beats_shown("bridge", 8591).get("patch") == expected)
        wait_for(lambda: project.beats_shown("bridge", 8591).get("208", 0) >= 3)


def make_certificate(folder, hosts, *extensions, signed_by=None):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    certificate, key = str(folder / "cert.pem"), str(folder / "key.pem")
    making = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = "subjectAltName=" + ",".join(f"IP:{host}" for host in hosts)
    flags = [word for extension in (names, *extensions) for word in ("-addext", extension)]
    files = ["-keyout", key, "-out", certificate]
    if signed_by:
        flags += ["-subj", "/CN=server", "-CA", signed_by[0], "-CAkey", signed_by[1]]
        flags += ["-addext", "basicConstraints=CA:FALSE"]
    subprocess.run([*making.split(), *flags, *files], check=True, capture_output=True)
    return certificate, key


@pytest.fixture
def _strict_tls(monkeypatch):
    """Check certificates in this process as Python does from 3.13 on."""
    create = ssl.create_default_context

    def strict(**options):
        (context := create(**options)).verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)


@pytest.mark.usefixtures("_strict_tls")
def test_a_ca_without_key_usage_gets_an_error_that_names_the_cause(tmp_path):
    ca, ca_key = make_certificate(tmp_path, ["127.0.0.1"])
    (tmp_path / "server").mkdir()
    certificate, key = make_certificate(tmp_path / "server", ["127.0.0.1"], signed_by=(ca, ca_key))

    async def attempt(access):
        async with connect(access):
            pass

    with sandbox(servers=0) as box:
        tls = {"cert_file": certificate, "key_file": key, "handshake_first": True}
        box.start_server("tls", {"listen": (address := f"127.0.0.1:{free_port()}"), "tls": tls})
        with pytest.raises(StreamEcgError, match=r"key usage extension\. Since Python 3\.13"):
            asyncio.run(attempt(NatsConfig(f"nats://{address}", Path(ca))))


@pytest.mark.usefixtures("_strict_tls")
def test_the_tls_configuration_and_its_credentials(tmp_path, monkeypatch):
    names = [f"nats-{k}" for k in (1, 2, 3)]
    with Project(tmp_path) as project:
        hosts = [project.hosts[name] for name in names]
        usage = "keyUsage=critical,digitalSignature,keyCertSign"
        certificate, key = make_certificate(tmp_path, hosts, usage)
        for name in names:
            command = ["nats-server", "-c", "/etc/streamecg/server-tls.conf"]
            project.start(name, command, NATS_CERT=certificate, NATS_KEY=key, NATS_CA=certificate)
        project.start("worker", ["streamecg", "cluster", "worker", "--tls-ca", certificate])
        access = NatsConfig(project.environment("worker")["STREAMECG_NATS"], Path(certificate))
        flags = ["cluster", "init", "--nats", access.servers, "--tls-ca", certificate]

        monkeypatch.setenv(USER_VARIABLE, "streamecg")
        monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
        assert "Authorization Violation" in refusal(*flags)
        monkeypatch.setenv(PASSWORD_VARIABLE, "local-streamecg")
        wait_for(lambda: "holding" in (tmp_path / "worker.log").read_text())
        assert (
            in_cluster(
                access, lambda cluster: cluster.jetstream.stream_info("ECG")
            ).config.num_replicas
            == 3
        )
        send_by_mqtt(
            project.hosts["nats-1"], "patch", ssl.create_default_context(cafile=certificate)
        )
        wait_for(lambda: plain(published(access, "patch")) == event_dicts_of(SIGNAL, FS, "patch"))
