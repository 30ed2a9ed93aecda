"""From a file's bytes to its text."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from planner.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What Excel's plain "CSV" means in each region, the likeliest first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "cp949"),
    *(f"cp{n}" for n in (1253, 1254, 1255, 1256, 1257, 1258, 874, 950, 437)),
)
#: The detector needs about this many bytes that are not ASCII to tell code pages apart.
_ENOUGH_BYTES = 100
#: Words that give a meter file's code page away.
_UNIT_WORDS = ("квт", "мвт", "千瓦")
_ASCII = bytes(range(32, 127)) + b"\t\r\n"


def read_bytes(path: Path, most: int) -> bytes:
    """The file's content, unless it is missing, empty or longer than `most`."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # 0 for a pipe or a device
            raw = b"" if size > most else file.read(size or most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if size > most or len(raw) > most:
        raise InputError(
            f"{path}: the file is larger than the limit of {most / 1e6:g} MB. "
            "Remove what the case does not use."
        )
    if not raw.strip():
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    return raw


def read_text(path: Path, most: int, warnings: list[str]) -> str:
    """A file that should be UTF-8, with a warning if it is not."""
    text, guessed = decode(read_bytes(path, most), path)
    if guessed:
        warnings.append(f"{path}: not UTF-8, so read as {guessed}. Save it as UTF-8.")
    return text


def decode(
    raw: bytes, path: Path, encoding: str | None = None, expected: Collection[str] = ()
) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    guessed, encoding = None, _marked(raw) or encoding
    if encoding is None:
        try:
            raw.decode(encoding := "utf-8")
        except UnicodeDecodeError:
            _refuse_mixed_encodings(raw, path)
            encoding = guessed = _code_page(raw, expected)
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path}: cannot be read as {encoding} text ({error}). "
            "Save it as UTF-8, or correct `encoding`."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text)), guessed


def one_line(text: str) -> str:
    """With single spaces, and nothing that cannot be printed."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def mend_letters(text: str) -> str:
    """Undo what Excel does to UTF-8 with no byte-order mark, which turns "é" into "Ã©"."""
    if text.isascii():
        return text
    for page in ("cp1252", "cp1250", "cp1251", "mac_roman"):
        # Windows gives the bytes that a code page lacks the letter of the same number.
        parts = (bytes([ord(c)]) if "\x80" <= c < "\xa0" else c.encode(page) for c in text)
        try:
            return unicodedata.normalize("NFC", b"".join(parts).decode())
        except UnicodeError:
            continue
    return text


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return None


def _refuse_mixed_encodings(raw: bytes, path: Path) -> None:
    """Any code page would garble a file that is UTF-8 but for a few bytes."""
    text = raw[:1_000_000].decode(errors="replace")
    stray = text.count("\ufffd")
    if 0 < 3 * stray <= sum(not letter.isascii() for letter in text) - stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: a letter is not in UTF-8, unlike the rest. Type it again."
        )


def _code_page(raw: bytes, expected: Collection[str]) -> str:
    """A code page that spells the expected names, or else the likeliest one."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in raw.splitlines() if not line.isascii())[:100_000]
    names = [name.casefold() for name in (*expected, *_UNIT_WORDS) if not name.isascii()]
    texts = {page: sample.decode(page, errors="replace").casefold() for page in _CODE_PAGES}
    possible = [page for page, text in texts.items() if "\ufffd" not in text]
    spelt = {page: sum(name in texts[page] for name in names) for page in possible}
    if any(spelt.values()):
        return max(spelt, key=lambda page: spelt[page])
    # Western text has a few accents among plain letters.
    western = "cp1252" if "cp1252" in possible else "latin-1"
    few = len(sample.translate(None, _ASCII)) < _ENOUGH_BYTES
    if few or ("cp1252" in possible and not re.search(r"[^\x00-\x7f]{4}", texts["cp1252"])):
        return western  # one letter for each byte, so no digit or separator can be swallowed
    for match in from_bytes(sample):
        if _ASCII.decode(match.encoding, errors="replace") == _ASCII.decode():
            return match.encoding
    return western
