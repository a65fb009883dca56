"""Messages in a project. Their sentences are stored a second time, under keys such as ``notes``, for other readers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, get_args

from engine.messages import Message, Severity
from engine.project.archive import entry, require, texts


def write_messages(messages: Iterable[Message]) -> list[dict[str, Any]]:
    return [{**asdict(message), "areas": list(message.areas)} for message in messages]


def read_messages(record: Any) -> tuple[Message, ...]:
    return tuple(_message(stored) for stored in entry(record, "messages", list))


def _message(stored: Any) -> Message:
    require(entry(stored, "severity", str) in get_args(Severity), "a message has an unknown severity")
    return Message(entry(stored, "code", str), stored["severity"], entry(stored, "text", str), texts(stored, "areas"))
