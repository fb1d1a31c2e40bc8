"""From a path to bytes, and from bytes to text: compression, encodings and line ends."""

import codecs
import gzip
import re
import unicodedata
import zlib
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.files import limits

# UTF-32 comes first: its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel file",
    b"PK\x03\x04": "a zip archive or workbook",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0": "a MATLAB file",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"{\\rtf": "a rich-text document",
}
# By how their files begin, with the function that pandas reads each with.
_STATISTICS_PROGRAMS = {
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": ("Stata", "read_stata"),
    rb"\$FL[23]": ("SPSS", "read_spss"),
    rb"HEADER RECORD\*{7}LIB|\x00{12}\xc2\xea\x81\x60": ("SAS", "read_sas"),
}
_CHUNK = 2**22
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# What other code pages look like when read as cp1252: signs in the middle of words.
_NOT_WESTERN = re.compile(
    r"[\ufffd¤¦¨¬¯¸ƒˆ˜‡†]|[¹³][^\W\d_]|[¥£¾¼][^\W\d_]{3}|[^\W\d_][¹¥¿¡¾¼][^\W\d_]|[¡-¿][À-ÿ]{2}|[À-ÿ][¡-©±-¹¼-¿]"
    r"|[\u0100-\u0151\u0250-\u02c5\u0300-\u1fff\u3000-\ud7ff]"
)


def read_text(path: Path | str) -> str:
    """A text file's content, whatever its encoding, with every line end as a line feed."""
    return decode(read_bytes(path), path)[0]


def read_bytes(path: Path | str) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with open(path, "rb") as file:
            _require_size(Path(path).stat().st_size, path)
            if file.peek(2).startswith(b"\x1f\x8b"):
                return _read_all(gzip.GzipFile(fileobj=file), path)
            return file.read() if Path(path).is_file() else _read_all(file, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file in it") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip file is damaged or cut short; copy it again") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _read_all(stream: BufferedIOBase, path: Path | str) -> bytes:
    """Read a stream whose size is not known beforehand."""
    chunks: list[bytes] = []
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        _require_size(sum(map(len, chunks)), path)
    return b"".join(chunks)


def _require_size(size: int, path: Path | str) -> None:
    if size > limits.LARGEST_FILE:
        raise InputError(
            f"{path} holds more than the limit of {limits.size_in_words(limits.LARGEST_FILE)} "
            "for one file; split it among several agents"
        )
    limits.require_memory(size // 16, 8, f"{path}: reading this file")  # four copies of it


def decode(data: bytes, path: Path | str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a remark on its encoding unless that is UTF-8."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, not text; save it as CSV or .xlsx")
    for start, (program, reader) in _STATISTICS_PROGRAMS.items():
        if re.match(start, data):
            raise InputError(
                f"{path} is a file of {program}. Export it as CSV, or convert it in Python with "
                f'pandas.{reader}({str(path)!r}).to_csv("table.csv", index=False)'
            )
    encoding = _declared_encoding(data) or encoding
    name = _marked_encoding(data) or (encoding if data.isascii() else None) or "utf-8"
    try:
        text = data.decode(name)
    except UnicodeError as error:
        if name != "utf-8":
            raise _undecodable(path, data, getattr(error, "start", 0), name) from None
        text, name = _legacy_text(data, path, encoding), encoding or "cp1252"
    text = text.replace("\ufeff", "").rstrip("\x1a\0")  # marks recur where files were joined
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or .xlsx")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _require_short_lines(text, path)
    return text, [] if name == "utf-8" else [f"{name} text"]


def _legacy_text(data: bytes, path: Path | str, encoding: str | None) -> str:
    """Text that is not all UTF-8: in the encoding named, or else Western if it reads as such."""
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeError as error:
            raise _undecodable(path, data, getattr(error, "start", 0), encoding) from None
    if b"\0" in data.rstrip(b"\0"):
        return "\0 "  # no text at all, as the caller will say
    # What is valid UTF-8 stays so: a file may have been edited on two systems.
    text = data.decode("utf-8", "surrogateescape")
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        if not re.search("[\udc80-\udcff]", run[0]):
            continue
        around = text[max(0, run.start() - 1) : run.end() + 1].translate(_WESTERN)
        if len(run[0]) > 3 or _NOT_WESTERN.search(around):
            before = text[: run.start()].encode(errors="surrogateescape")
            raise _undecodable(path, data, len(before), "UTF-8 or Western European")
    return text.translate(_WESTERN)


def _undecodable(path: Path | str, data: bytes, offset: int, name: str) -> InputError:
    line = data.count(b"\n", 0, offset) + 1
    return InputError(
        f"{path}, line {line} is not {name} text; save the file as UTF-8, or name its encoding "
        'under [data], as in encoding = "cp1251"'
    )


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(len(data[:4096]) // 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared_encoding(data: bytes) -> str | None:
    """What an XML declaration names, if the declaration itself can be in that encoding."""
    declared = re.match(rb"<\?xml[^>]{1,40}encoding=[\"']([\w-]+)", data)
    with suppress(LookupError, UnicodeError):
        if declared and "<?xml".encode(name := declared[1].decode().lower()) == b"<?xml":
            return None if name == "utf-8" else name
    return None


def _require_short_lines(text: str, path: Path | str) -> None:
    start = 0
    while len(text) - start > limits.LONGEST_LINE:
        end = text.rfind("\n", start, start + limits.LONGEST_LINE + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"{path}, line {line} is longer than the limit of {limits.LONGEST_LINE:,} "
                "characters; put one record on each line"
            )
        start = end + 1


def composed(text: str) -> str:
    """One spelling for what looks the same: accents stored apart, and no-break spaces."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u200b", "")


def shown(text: str) -> str:
    """A cell as a message quotes it: short, and without characters that steer a terminal."""
    text = text if len(text) <= 40 else text[:39] + "…"
    return '"' + re.sub(r"[\x00-\x1f\x7f-\x9f]", "\ufffd", text) + '"'


def note(path: Path | str, found: str, remarks: list[str]) -> str:
    """The line that says how a file was read."""
    return f"{Path(path).name}: {found}" + (f" ({'; '.join(remarks)})" if remarks else "")
