"""Compressed files and Parquet, known by their first bytes."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from bayes_rel.errors import InputError, listing
from bayes_rel.files import decompressing
from bayes_rel.records.parsing import limits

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
                limits.check_size(lines, 0)
                limits.check_unpacked(whole.tell(), limits.MOST_BYTES)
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
    limits.check_unpacked(archive.getinfo(names[0]).file_size, limits.MOST_BYTES)
    return archive.open(names[0])


def is_parquet(content: bytes) -> bool:
    return content.startswith((b"PAR1\x15", b"PARE"))


def read_parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import BufferReader, parquet

    try:
        # In nanoseconds, Spark's 9999-12-31 would wrap round to 1816.
        file = parquet.ParquetFile(BufferReader(content), coerce_int96_timestamp_unit="us")
        about = file.metadata
        limits.check_size(about.num_rows, about.num_columns)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        # Repeated values take next to no room in the file, but 8 bytes each in memory.
        size = max(stored, 8 * about.num_rows * about.num_columns)
        limits.check_unpacked(size, limits.MOST_UNPACKED_BYTES)
        # As floats, long serial numbers would lose their last digits.
        return file.read().to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except Exception:
        raise InputError("this Parquet file is damaged or encrypted. Save it again.") from None
