"""What the engine tells its user, as data. Programs read the code, and people read the sentence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Flags
from engine.errors import counted, listing

Severity = Literal["warning", "note", "shortcut"]
"""A warning bears on publishing. A note records a repair or a choice. A shortcut is an approximation for speed."""

UNCLASSIFIED = "unclassified"
"""The code of a sentence that came with none, as those in a project of release 0.1.0 do."""


@dataclass(frozen=True)
class Message:
    """One thing that a user should know.

    Attributes
    ----------
    code : str
        A stable name in snake case, such as ``"kernel_widened"``.
    severity : {"warning", "note", "shortcut"}
        How much it matters.
    text : str
        The message, in whole sentences.
    areas : tuple of str
        The codes of all the areas concerned. Empty when it concerns the whole study.
    """

    code: str
    severity: Severity
    text: str
    areas: tuple[str, ...] = ()


def warning(code: str, text: str, areas: Iterable[str] = ()) -> Message:
    return Message(code, "warning", text, tuple(areas))


def note(code: str, text: str, areas: Iterable[str] = ()) -> Message:
    return Message(code, "note", text, tuple(areas))


def shortcut(code: str, text: str, areas: Iterable[str] = ()) -> Message:
    return Message(code, "shortcut", text, tuple(areas))


def marked_areas(areas: Sequence[str], marked: Flags) -> tuple[str, ...]:
    return tuple(areas[j] for j in np.flatnonzero(marked).tolist())


def area_warning(code: str, text: str, areas: Sequence[str], marked: Flags) -> list[Message]:
    """Return one warning with ``{areas}`` replaced by the marked areas' count and names, or none if none is marked."""
    concerned = marked_areas(areas, marked)
    if not concerned:
        return []
    named = f"{counted(len(concerned), 'area')} ({listing(concerned, 12)})"
    return [warning(code, text.replace("{areas}", named, 1), concerned)]


class Sentences(tuple[str, ...]):
    """Texts that were read from messages, unlike those that a caller gives in their place."""


def sentences(messages: Iterable[Message], severity: Severity) -> Sentences:
    return Sentences(message.text for message in messages if message.severity == severity)


def with_sentences(messages: Sequence[Message], texts: Sequence[str], severity: Severity) -> tuple[Message, ...]:
    """Return the messages, with those of one severity replaced by the texts, if a caller gave any."""
    if isinstance(texts, Sentences):
        return tuple(messages)
    known = {message.text: message for message in messages if message.severity == severity}
    others = [message for message in messages if message.severity != severity]
    return (*others, *(known.get(text) or Message(UNCLASSIFIED, severity, text) for text in texts))
