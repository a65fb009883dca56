"""The text that means missing in any file, in lower case."""

from string import ascii_lowercase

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
