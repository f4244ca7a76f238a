"""A file's bytes: compressed, Parquet, or text in whichever usual encoding it was saved."""

import io
import re
import zipfile
from typing import Any

import charset_normalizer
import pandas as pd

from bayes_rel.core.arguments import text
from bayes_rel.core.errors import InputError, Note, listing
from bayes_rel.core.files import decompressing
from bayes_rel.records.parsing.sheet import (
    MOST_BYTES,
    MOST_UNPACKED_BYTES,
    check_size,
    check_unpacked,
)

# Text in these cannot be told for certain, so a note names them.
GUESSED = {"cp1252": "Windows-1252", "cp949": "Korean (CP949)"}
# With ASCII among them, the library takes clean UTF-8 without weighing the others.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *GUESSED]
_NO_TEXT = (
    "this is not a workbook, or text in a usual encoding. Save it as CSV in UTF-8 or as .xlsx, or "
    "set encoding."
)


def encoding_of(content: bytes) -> str:
    # A table of codes may look like noise, and a study's `encoding` is not its own.
    match = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False
    ).best()
    if match is None:
        raise InputError(_NO_TEXT)
    return match.encoding


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    guess = None
    if encoding is None:
        guess = GUESSED.get(encoding := encoding_of(content))
    try:
        result = content.decode(text("encoding", encoding)).replace("\ufeff", "")
    except (LookupError, UnicodeError) as error:
        cause = "its text is not" if isinstance(error, UnicodeError) else "there is no encoding"
        raise InputError(f"{cause} {encoding}. Save it as UTF-8, or set encoding.") from None
    # DOS programs end a file with Ctrl-Z, and some exports pad it with zeros.
    result = result.rstrip("\x00\x1a")
    if "\x00" in result:
        raise InputError(_NO_TEXT)
    note = Note(f"Read as {guess} text. If names look wrong, set encoding.")
    return result, [note] if guess else []


_CHUNK = 1 << 22
# The parts that make a zip archive a workbook: Excel's, or OpenDocument's.
_OF_WORKBOOKS = {"[Content_Types].xml", "mimetype", "content.xml"}


def unpacked(content: bytes) -> bytes:
    """What a compressed file holds. Unpacking stops as soon as that passes a limit."""
    try:
        if (stream := _stream(content)) is None:
            return content
        whole, lines = io.BytesIO(), 0
        with stream:
            while chunk := stream.read(_CHUNK):
                whole.write(chunk)
                lines += chunk.count(b"\n")
                check_size(lines, 0)
                check_unpacked(whole.tell(), MOST_BYTES)
        return whole.getvalue()
    except InputError:
        raise
    except Exception:  # Each library has errors of its own.
        raise InputError(
            "this compressed file or workbook is damaged or has a password. Save it again."
        ) from None


def _stream(content: bytes) -> Any:
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return pyarrow.input_stream(pyarrow.py_buffer(content), compression="zstd")
    if not content.startswith(b"PK\x03\x04"):
        return decompressing(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _OF_WORKBOOKS & set(archive.namelist()):
        return None
    # macOS adds hidden files of its own to an archive.
    names = [name for name in archive.namelist() if not re.search(r"/$|(?:^|/)\.", name)]
    if len(names) != 1:
        raise InputError(
            f"this archive holds {listing(map(repr, names)) or 'nothing'}. Unpack it, and give "
            "one file."
        )
    check_unpacked(archive.getinfo(names[0]).file_size, MOST_BYTES)
    return archive.open(names[0])


def is_parquet(content: bytes) -> bool:
    return content.startswith((b"PAR1\x15", b"PARE"))


def read_parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import BufferReader, parquet

    try:
        # In nanoseconds, Spark's 9999-12-31 would wrap round to 1816.
        file = parquet.ParquetFile(BufferReader(content), coerce_int96_timestamp_unit="us")
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        # Repeated values take next to no room in the file, but 8 bytes each in memory.
        size = max(stored, 8 * about.num_rows * about.num_columns)
        check_unpacked(size, MOST_UNPACKED_BYTES)
        # As floats, long serial numbers would lose their last digits.
        return file.read().to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except Exception:
        raise InputError("this Parquet file is damaged or encrypted. Save it again.") from None
