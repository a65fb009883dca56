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
        study.setdefault("messages", _unclassified(study, "notes", "note"))
    for fit in entry(manifest, "fits", list):
        warnings = _unclassified(fit, "warnings", "warning")
        fit.setdefault("messages", warnings + _unclassified(fit, "shortcuts", "shortcut"))
    checks = manifest.get("checks")
    if checks is not None:
        warnings = _unclassified(checks, "warnings", "warning")
        checks.setdefault("messages", warnings + _unclassified(entry(checks, "results", dict), "shortcuts", "shortcut"))


def _unclassified(record: dict[str, Any], key: str, severity: Severity) -> list[dict[str, Any]]:
    return write_messages(Message(UNCLASSIFIED, severity, text) for text in texts(record, key))


_STEPS = {1: _from_version_1}
