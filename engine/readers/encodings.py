"""Telling which encoding a file's text is in."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import InputError
from engine.readers import limits
from engine.readers.read_options import ReadOptions, ambiguous, named
from engine.readers.sources import CHUNK, File

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("iso8859-2", "koi8-r", "cp850", "cp852", "cp866", "mac-roman"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950"),
)
"""The code pages among which the likeliest is sought."""

# The "language driver" bytes that stand for each code page. 0x57 is left out: it means the writer's own code page.
_DBF_LANGUAGE_DRIVERS = {
    "cp437": (0x01, 0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
    "cp737": (0x6A, 0x86),
    "cp850": (0x02, 0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37),
    "cp852": (0x1F, 0x22, 0x23, 0x40, 0x64, 0x87),
    "cp857": (0x6B, 0x88),
    "cp860": (0x24,),
    "cp861": (0x67,),
    "cp863": (0x1C, 0x6C),
    "cp865": (0x08, 0x17, 0x66),
    "cp866": (0x26, 0x65),
    "cp874": (0x50, 0x7C),
    "cp932": (0x13, 0x7B),
    "cp936": (0x4D, 0x7A),
    "cp949": (0x4E, 0x79),
    "cp950": (0x4F, 0x78),
    "cp1250": (0xC8,),
    "cp1251": (0xC9,),
    "cp1252": (0x03, 0x58, 0x59),
    "cp1253": (0xCB,),
    "cp1254": (0xCA,),
    "cp1255": (0x7D,),
    "cp1256": (0x7E,),
    "cp1257": (0xCC,),
    "mac-roman": (0x04,),
    "mac-cyrillic": (0x96,),
    "mac-latin2": (0x97,),
    "mac-greek": (0x98,),
}
_DBF_LANGUAGE_DRIVER_OFFSET = 29
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NON_ASCII_WORD = re.compile(rb"[^\x00-\x2f;]{0,40}[\x80-\xff][^\x00-\x2f;]{0,40}")


def scan_text(file: File, read_options: ReadOptions) -> tuple[str, int]:
    """Return a text file's encoding and about how many lines it has, from one pass that also checks the limits."""
    marked = _unicode_encoding(file.read(4096))
    decoder = codecs.getincrementaldecoder(marked or "utf-8")()
    is_unicode = True
    line_count = 0
    line_length = 0
    words: list[bytes] = []
    with file.open() as stream:
        while block := stream.read(CHUNK):
            breaks = block.count(b"\n") or block.count(b"\r")
            line_count += breaks
            line_length = 0 if breaks else line_length + len(block)
            limits.check(file.name, "bytes in one line", line_length)
            limits.check(file.name, "rows", line_count)
            is_unicode = is_unicode and _decodes(decoder, block)
            if not is_unicode and len(words) < 2000 and not block.isascii():
                words += _NON_ASCII_WORD.findall(block)
    if is_unicode and _decodes(decoder, b""):
        if marked and marked != "utf-8-sig":
            read_options.note(f"{file.name} was read as {marked.upper()} text.", code="unicode_encoding_found")
        return marked or "utf-8", line_count
    if marked or not words:
        raise InputError(f"{file.name} is Unicode text that is damaged or cut short. Export it again.")
    return code_page(file.name, b"\n".join(dict.fromkeys(words)), read_options), line_count


def _unicode_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the UTF-16 that a zero in every other byte shows."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more > len(start) / 5 and fewer < more / 10:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decodes(decoder: codecs.IncrementalDecoder, block: bytes) -> bool:
    try:
        decoder.decode(block, final=not block)
    except UnicodeError:
        return False
    return True


def dbf_encoding(header: bytes) -> str | None:
    """Return the code page that the first 32 bytes of a dBASE file declare, or None if they declare none."""
    if len(header) <= _DBF_LANGUAGE_DRIVER_OFFSET:
        return None
    driver = header[_DBF_LANGUAGE_DRIVER_OFFSET]
    return next((page for page, drivers in _DBF_LANGUAGE_DRIVERS.items() if driver in drivers), None)


def cpg_encoding(content: bytes) -> str | None:
    """Return the encoding that a .cpg file names, as in ``UTF-8``, ``ANSI 1251`` or ``88592``, or None if unknown."""
    name = content.removeprefix(codecs.BOM_UTF8).decode("latin-1").strip().lower()
    name = re.sub(r"^8859-?", "iso8859-", name)
    name = re.sub(r"^(?:ansi |oem )?(\d{3,5})$", r"cp\1", name)
    return name if decoded(b"text", name) == "text" else None


def decoded(data: bytes, encoding: str) -> str | None:
    """Return the text, or None if the bytes are not in that encoding."""
    try:
        return data.decode(encoding)
    except (LookupError, ValueError):
        return None


def code_page(name: str, words: bytes, read_options: ReadOptions, declared: str | None = None) -> str:
    """Return the encoding of words that are not UTF-8: the user's, the one the file declares, or the likeliest."""
    if read_options.encoding:
        if decoded(words, read_options.encoding) is None:
            raise ambiguous(
                f"{name} is not {read_options.encoding} text.", "encoding", "to its code page, such as cp1252"
            )
        return read_options.encoding
    if declared and decoded(words, declared) is not None:
        return declared
    page = _likeliest(words)
    example = words.decode(page, "replace").split("\n")[0]
    read_options.note(
        f"{name} is not Unicode and was read as {page}, which gives '{example}'. If that is misspelt, "
        f"set {named('encoding')}.",
        code="encoding_guessed",
    )
    return page


@dataclass
class TextDecoder:
    """Decodes the text of a binary table, whose words come to light as its columns are read.

    Text that is valid UTF-8 is read as such. Any other is in the user's encoding, the declared one, or the likeliest.
    """

    name: str
    read_options: ReadOptions
    declared: str | None = None
    encoding: str | None = None
    """The encoding, once a word that is not ASCII has settled it."""

    def learn(self, words: Iterable[bytes]) -> None:
        """Settle the encoding from some words, unless the one that is already settled reads them all."""
        unusual = [word for word in dict.fromkeys(words) if not word.isascii()]
        if not unusual or (self.encoding and _whole_letters(unusual, self.encoding) is not None):
            return
        as_utf8 = _whole_letters(unusual, "utf-8")
        if as_utf8 is not None and not as_utf8.isascii():
            self.encoding = "utf-8"
            return
        named_encoding = self.read_options.encoding or self.declared
        if named_encoding and not (_whole_letters(unusual, named_encoding) or "").isascii():
            self.encoding = named_encoding
        else:
            self.encoding = code_page(self.name, b"\n".join(unusual[:2000]), self.read_options)

    def text(self, word: bytes) -> str:
        """Decode a word. Bytes that make no letter are spelt out, so that two words never become one."""
        if word.isascii() or self.encoding is None:
            return word.decode("ascii", "backslashreplace")
        return word.decode(self.encoding, "backslashreplace")

    def column(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """Decode a column of bytes that has no nulls."""
        distinct = cells.unique()
        words = distinct.to_pylist()
        self.learn(words)
        return pa.array(map(self.text, words), pa.string()).take(pc.index_in(cells, distinct))


def _whole_letters(words: Iterable[bytes], encoding: str) -> str | None:
    """Decode words, allowing that a field of fixed width may cut the last letter in two. Return None if that fails."""
    try:
        decoder = codecs.getincrementaldecoder(encoding)
        return "".join(decoder().decode(word) for word in words)
    except (LookupError, ValueError):
        return None


def _likeliest(words: bytes) -> str:
    """Guess Western European unless that gives implausible words, as a detector is unreliable on a few accents."""
    western = decoded(words, "cp1252")
    if western is not None and not re.search(r"[^\x00-\x7f]{4}|[a-z][À-Þ]", western):
        inside = re.findall(r"(?<=\w)[^\x00-\x7f](?=[^\W\d])", western)
        if all(unicodedata.category(letter) in ("Ll", "Lu", "Pf", "Pd", "Zs") for letter in inside):
            return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=[page.replace("-", "_") for page in CODE_PAGES]).best()
    if best:
        return best.encoding
    return "latin-1" if western is None else "cp1252"


def respellings(text: str) -> Iterator[str]:
    """Yield what a text would be had its file been decoded by another code page."""
    if text.isascii():
        return
    for wrong in (*CODE_PAGES, "latin-1"):
        try:
            data = text.encode(wrong)
        except UnicodeError:
            continue
        yield from filter(None, (decoded(data, right) for right in ("utf-8", *CODE_PAGES)))
