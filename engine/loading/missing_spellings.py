"""The text, in lower case, that means missing in any file, and the labels that mean no answer."""

import re
from string import ascii_lowercase

from engine.readers.codes import folded

PADDING = " \t\r\n\x00\x1a\xa0\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
"""Spaces and invisible characters round a value."""

_WORDS = ("na", "n/a", "n.a.", "<na>", "nan", "null", "(null)", "\\n", "missing")
_SIGNS = ("", ".", "..", "-", "--", "\u2013", "\u2014", "?")
_SPREADSHEET_ERRORS = ("#n/a", "#na", "#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?")

MISSING_TEXT = (*_WORDS, *_SIGNS, *_SPREADSHEET_ERRORS)
"""Missing in any column."""

_POSSIBLE_CATEGORIES = ("none", "nil", "nat", "n.a", "n.d.", "nd", "k.a.", "#nv", "unknown", "not available", "-nan")
_PUBLISHERS_SIGNS = ("...", "\u2026", ":", "*")
_STATA_MISSING = tuple(f".{letter}" for letter in ascii_lowercase)

MISSING_NUMBER = (*MISSING_TEXT, *_POSSIBLE_CATEGORIES, *_PUBLISHERS_SIGNS, *_STATA_MISSING)
"""Missing in a column of numbers."""

_NON_ANSWERS = (
    r"refus\w*|declined|prefer not|(don'?t|do not|doesn'?t|does not) know|can'?t say|dk|n/?a|niu",
    r"no (answer|response|data|information)|non-? ?response|missing|unknown|inap\w*|skip\w*|blank",
    r"not (asked|applicable|answered|ascertained|available|determined|known|measured|present)",
    r"not (in universe|recorded|reported|specified|stated)|flagged|(im)?plausible|inconsistent|invalid",
    r"weiss nicht|keine angabe|verweigert|trifft nicht zu|weet niet|geen antwoord",
    r"ne sait pas|nsp|sans objet|non-? ?réponse|non (sa|risponde)",
    r"no (sabe|responde|contesta|aplica|especificado)|ns/n[cr]|ignorado|não (sabe|respondeu|se aplica)",
)
_NON_ANSWER = re.compile(rf"\b({'|'.join(_NON_ANSWERS)})\b")


def is_non_answer(label: str) -> bool:
    """Return whether a label says that there is no answer, as "Refused" and "Don't know" do."""
    return bool(_NON_ANSWER.search(folded(label)))
