"""Messages in a project. Their sentences are stored a second time, under the keys that release 0.1.0 reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, get_args

from engine.messages import UNCLASSIFIED, Message, Severity
from engine.project.archive import entry, require, texts

_SEVERITIES: dict[str, Severity] = {"notes": "note", "warnings": "warning", "shortcuts": "shortcut"}
"""The severity of the sentences under each key."""


def write_messages(messages: Iterable[Message]) -> list[dict[str, Any]]:
    return [asdict(message) for message in messages]


def read_messages(record: Any, *sentence_keys: str) -> tuple[Message, ...]:
    """Return a record's messages. One that holds only sentences gives unclassified messages."""
    if "messages" in record:
        return tuple(_message(stored) for stored in entry(record, "messages", list))
    return tuple(Message(UNCLASSIFIED, _SEVERITIES[key], text) for key in sentence_keys for text in texts(record, key))


def _message(stored: Any) -> Message:
    require(entry(stored, "severity", str) in get_args(Severity), "a message has an unknown severity")
    return Message(entry(stored, "code", str), stored["severity"], entry(stored, "text", str), texts(stored, "areas"))
