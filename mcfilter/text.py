"""Text in whatever form an editor or a spreadsheet saved it, and text for a spreadsheet."""

import codecs
import re

from mcfilter.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def decode(content: bytes, encoding: str, fix: str) -> str:
    """The text, with plain newlines and no byte-order mark."""
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding; try utf-8 or cp1252") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text; {fix}") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def any_text(content: bytes, encoding: str | None) -> str:
    """Of a data file, which may be in a Western code page without saying so."""
    encoding = encoding or marked_encoding(content)
    if encoding is None:
        try:
            content.decode()
        except UnicodeDecodeError:
            # Digits are the same in every code page, so a wrong guess only garbles a name, which then fails to match.
            encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    text = decode(content, encoding or "utf-8", "name its encoding with --encoding")
    if "\0" in text and not re.search(r"[\x01-\x08]", text):
        text = re.sub(r"(?m)(?<!\0)\0+(?=[,;\t\"]|$)", "", text)  # as loggers pad a field, or the file's last block
    if "\0" in text:
        raise InputError("it is not a text file, nor of any other format that is read here")
    return text


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from taking text for a formula."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text
