"""Choosing the reader for a file."""

from __future__ import annotations

import io
from collections.abc import Collection

import pandas as pd

from rddr._base._errors import InputError, missing_extra
from rddr._data._delimited import read_delimited
from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet, check_size, frame_sheet
from rddr._data._workbook import read_workbook

MAX_FILE_BYTES = 2_000_000_000


def read_sheet(content: bytes, settings: DataSettings, tags: Collection[str], remarks: Remarks) -> Sheet:
    """The format is told from the content, since exports often carry the wrong extension."""
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, settings, tags, remarks)
    if content.startswith(b"PAR1"):
        return frame_sheet(_parquet(content), settings)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old (.xls) or password-protected workbook. Save it as a plain .xlsx or as CSV.")
    return read_delimited(content, settings, tags, remarks)


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise missing_extra("reading Parquet", "pyarrow", "parquet") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        return file.read(use_pandas_metadata=True).to_pandas()
    except InputError:
        raise
    except Exception as error:  # as for a workbook
        raise InputError(f"this is not a readable Parquet file ({error!s:.80}). Export it again.") from None
