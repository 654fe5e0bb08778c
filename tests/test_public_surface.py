"""What outside programs may rely on, checked against `public_surface.txt`.

That file has one fact a line. A new feature adds its lines, which the failing test prints. A line
that has been released is never removed or changed.
"""

import dataclasses
import inspect
import json
import re
import tomllib
from collections import defaultdict
from contextlib import suppress
from enum import EnumType
from functools import cached_property
from typing import get_args, get_type_hints

import msgspec
import typer
from gateway import Gateway
from support import ROOT, wait_for, write_record
from support import streamecg as run

import streamecg
from streamecg.cli.app import COMMANDS, build_app
from streamecg.datasets.synthetic import synthesize
from streamecg.event_dicts import to_dict
from streamecg.protocol import messages, parsing
from streamecg.service.cluster import subjects
from streamecg.service.web.api.routes import public_routes
from streamecg.service.web.app import make_routes

NOTES = {"samples": [9], "labels": ["N"], "symbols": ["N"]}
SOURCE = "".join(path.read_text() for path in (ROOT / "streamecg").rglob("*.py"))


def parameters(name, function):
    yield f"python {name}"
    given = [
        p
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]
    for position, parameter in enumerate(given):
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {position}"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"python {name}({parameter.name}{default}) {place}"


def python_interface():
    yield from (f"python {name}" for name in dir(streamecg) if name.startswith("__"))
    for name in streamecg.__all__:
        value = getattr(streamecg, name)
        if name == "BEAT_FEATURES":
            yield from (f"feature {at} {feature}" for at, feature in enumerate(value))
        if not callable(value) or value is streamecg.StreamEcgError:
            yield f"python {name}"
            continue
        yield from parameters(name, value)
        yield from (
            f"python {name}.{member}"
            for member, kind in vars(value).items()
            if isinstance(kind, cached_property) and not member.startswith("_")
        )
        if dataclasses.is_dataclass(value):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(value))
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if not member.startswith("_") or member == "__enter__":
                yield from parameters(f"{name}.{member}", method)


def commands(name, command):
    yield f"command {name}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in (p for p in command.params if not p.hidden):
        is_argument = parameter in arguments
        flag = f"argument {arguments.index(parameter)}" if is_argument else parameter.opts[0]
        many = " repeatable" * (parameter.multiple or parameter.nargs == -1)
        default = "required" if parameter.required else f"default={parameter.default}"
        yield f"command {name} {flag}{many} {default}"
        hint = get_type_hints(inspect.unwrap(command.callback))[parameter.name]
        for choices in (kind for kind in (hint, *get_args(hint)) if isinstance(kind, EnumType)):
            yield from (f"command {name} {flag} choice={choice}" for choice in choices)
    for child_name, child in getattr(command, "commands", {}).items():
        if not child.hidden:
            yield from commands(f"{name} {child_name}", child)


def keys(prefix, value):
    """The paths to every key of a JSON value. A table by class counts as one."""
    if isinstance(value, list):
        for item in value:
            yield from keys(f"{prefix}[]", item)
    elif isinstance(value, dict) and not prefix.endswith(("confusion", "classes")):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from keys(f"{prefix}.{key}", item)


def command_outputs(folder):
    signal, truth = synthesize(30, 250)
    record = write_record(folder, "a", signal, 250, truth)
    for command, *flags in (
        ["info"],
        ["report"],
        ["hrv"],
        ["measure"],
        ["rhythm"],
        ["evaluate", "--from=0"],
    ):
        yield from keys(
            f"json {command} ", json.loads(run(command, record, "--json", *flags).stdout)
        )
    run("classify", record, "--out", folder / "out")
    yield from (f"file {path.name.replace('a.', 'NAME.')}" for path in (folder / "out").iterdir())
    for suffix in (".csv", ".episodes.csv", ".intervals.csv"):
        columns = (folder / f"out/a{suffix}").read_text().splitlines()[0].split(",")
        yield from (f"file NAME{suffix} column {at} {name}" for at, name in enumerate(columns))


def events():
    for kind in get_args(streamecg.Event):
        event = kind(**{field.name: 0 for field in dataclasses.fields(kind) if field.init})
        yield from (f"event {event.type}.{key}" for key in to_dict(event, "a", 1))


class WatchedMessage(defaultdict):
    """Remembers which fields a parser asks for."""

    def get(self, key):
        return self[key]


def requests():
    valid = {"v": 1, "stream": "a", "session": "s", "fs": 250, "leads": 1, "index": 0}
    valid |= {"format": "int16", "data": b"", "number": 0, "label": "N", "until": 0}
    valid |= NOTES
    for kind in parsing._PARSERS.keys() - {"packets", "array"}:
        message = WatchedMessage(lambda: None, valid | {"type": kind})
        parsing.parse_request(message)
        yield from (f"request {kind}.{key} optional" for key in message.keys() - {*valid, "type"})
        for key in valid:
            with suppress(messages.RequestError):
                parsing.parse_request({k: v for k, v in message.items() if k != key})
                continue
            yield f"request {kind}.{key} required"
    for field in msgspec.structs.fields(messages.ArrayMessage):
        yield f"request array.{field.name} {'required' if field.required else 'optional'}"
    yield from (f"request samples.format {name}" for name in messages.FORMATS)


def replies(server):
    with Gateway(server.address) as gateway:
        heard = [gateway.open(stamps=True, late=True, start=1e9)]
        gateway.send(0, 1300)
        gateway.send(0, 1300)
        heard.append(wait_for(lambda: "kept" in (ack := gateway.hear("ack")) and ack))
        packet = {"stream": gateway.stream, "index": 1300, "format": "int16", "data": bytes(2)}
        packet["due"] = 1e9
        gateway.tell("packets", packets=[packet])
        heard.append(gateway.hear("acks") | {"streams": {}})
        gateway.tell("annotate", **NOTES)
        heard.append(gateway.hear("annotated"))
        gateway.tell("close")
        heard.append(gateway.hear("closed"))
        for kind, fields, answer in (
            ("label", {"number": 1, "label": "V"}, "labelled"),
            ("fetch", {"after": 0}, "events"),
            ("read", {"sample": 0}, "frames"),
            ("limits", {}, "limits"),
            ("acknowledge", {"until": 0}, "acknowledged"),
            ("delete", {}, "deleted"),
            ("unknown", {}, "error"),
        ):
            gateway.tell(kind, **fields)
            heard.append(gateway.hear(answer))
    for reply in heard:
        yield from keys(f"reply {reply['type']} ", reply)
    codes = re.findall(r'RequestError\(\s*"(\w+)"', SOURCE)
    yield from (f"reply error code={code}" for code in [*codes, *messages.TRANSIENT_ERRORS])


def routes(server):
    yield from (f"route {path}" for path in ("/health", "/metrics") if server.get(path)[0] == 200)
    metrics = re.findall(r"^# TYPE (\w+ \w+)", server.get("/metrics")[1], re.MULTILINE)
    yield from (f"metric {metric}" for metric in metrics)
    served = [*public_routes(None, print), *make_routes(None)]
    yield from (f"route {route.path or '/'}" for route in served)


def settings():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    yield from (f"extra {name}" for name in project["optional-dependencies"])
    variables = set(re.findall(r'"(STREAMECG_[A-Z_]+)"', SOURCE)) - {"STREAMECG_SUPERVISOR"}
    yield from (f"environment {name}" for name in variables)
    names = (subjects.LOG, subjects.INBOUND, subjects.EVENTS, subjects.ERRORS)
    yield from (f"nats {name}" for name in names)


def test_nothing_public_is_removed_or_changed_and_what_is_new_is_listed(server, tmp_path):
    found = {
        *python_interface(),
        *commands("streamecg", typer.main.get_command(build_app(COMMANDS))),
        *command_outputs(tmp_path),
        *events(),
        *requests(),
        *replies(server),
        *routes(server),
        *settings(),
    }
    listed = set((ROOT / "tests/public_surface.txt").read_text().splitlines())
    # A required argument may become optional.
    found |= listed & {re.sub(r"\((\w+)=.*\) ", r"(\1) ", fact) for fact in found}
    # An option may become repeatable.
    found |= listed & {re.sub(r"( --[\w-]+) repeatable", r"\1", fact) for fact in found}
    gone, new = ("\n".join(sorted(lines)) for lines in (listed - found, found - listed))
    assert not gone, f"Programs written against a release rely on these:\n{gone}"
    assert not new, f"If these are meant to be public, add them to public_surface.txt:\n{new}"
