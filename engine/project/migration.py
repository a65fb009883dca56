"""Manifests of earlier versions, brought up to today's one step at a time. The readers know only today's."""

from __future__ import annotations

from typing import Any

from engine.messages import UNCLASSIFIED, Message, Severity
from engine.project.archive import entry, require, texts
from engine.project.message_record import write_messages

VERSION = 2


def migrate(manifest: dict[str, Any]) -> None:
    """Change a manifest of any version up to ``VERSION`` into one of ``VERSION``."""
    while manifest["version"] != VERSION:
        require(manifest["version"] in _STEPS, "its version is unknown")
        _STEPS[manifest["version"]](manifest)
        manifest["version"] += 1


def _from_version_1(manifest: dict[str, Any]) -> None:
    """Version 1 has sentences without codes. Its tables are sound as they are, since the new columns are optional."""
    for study in entry(manifest, "studies", list):
        _add_messages(study, notes="note")
    for fit in entry(manifest, "fits", list):
        _add_messages(fit, warnings="warning", shortcuts="shortcut")
    if manifest.get("checks") is not None:
        _add_messages(manifest["checks"], warnings="warning")


def _add_messages(record: dict[str, Any], **severity_by_key: Severity) -> None:
    messages = [
        Message(UNCLASSIFIED, severity, text)
        for key, severity in severity_by_key.items()
        for text in texts(record, key)
    ]
    record.setdefault("messages", write_messages(messages))


_STEPS = {1: _from_version_1}
