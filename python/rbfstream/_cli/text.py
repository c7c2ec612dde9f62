"""Lines of text from a file or a pipe, in whatever encoding."""

import codecs
import io
import re
from collections.abc import Iterator

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip or Excel file",
    b"\x1f\x8b": "compressed",
    b"\xd0\xcf\x11\xe0": "an Excel file",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_LONGEST_LINE = 1 << 20

Line = tuple[int, str]


def _encoding_of(start: bytes) -> str:
    for mark, what in _BINARY_FORMATS.items():
        if start.startswith(mark):
            raise ValueError(f"the table is {what}; save it as plain text, such as CSV")
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return "utf-8"


def read_lines(source: io.BufferedReader) -> tuple[Iterator[Line], int]:
    """The numbered lines that are not blank, and about how many can be read without waiting."""
    start = source.peek(1)
    encoding = _encoding_of(start)
    text = io.TextIOWrapper(
        source, encoding, "surrogateescape" if encoding == "utf-8" else "replace"
    )

    def lines() -> Iterator[Line]:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE or "\0" in line.strip("\0\n"):
                raise ValueError(f"line {number}: this is not a text table")
            if not line.isascii() and _UNDECODED.search(line):
                # Numbers are ASCII in every code page, so a wrong guess can only garble a name.
                line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            if (line := line.strip("\ufeff\x1a\0\n")).strip():
                yield number, line

    complete = re.split("[\r\n]", start.decode(encoding, "replace"))[:-1]
    return lines(), sum(1 for line in complete if line.strip())
