"""From a path to its bytes, decompressed and within the size limit."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from tppx.data.errors import DataError
from tppx.data.limits import FILE_BYTES, LINE_BYTES

_CHUNK = 2**24
# A stream that outgrows this is measured to its end before any more of it is kept.
_KEPT_UNMEASURED = 2**28
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
_ZIP = b"PK\x03\x04"
# JSON may be one line of any length.
_NOT_ONE_LINE = rb"[\n\r{]"
_PICKLE = (
    "is a pickle. Loading one can run any code, so tppx does not. If you trust it, load it "
    "yourself and save it as Parquet, CSV or JSON; EasyTPP publishes its data sets as JSON too"
)
_REFUSED = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"\x28\xb5\x2f\xfd": "is compressed with Zstandard. Decompress it, or use gzip, bzip2 or xz",
    rb"\x1f\x8b": "is compressed twice. Decompress it once",
    rb"(?s).{257}ustar[\x00 ]": "is a tar archive. Unpack it, and give the file or the folder",
    rb"\xd0\xcf\x11\xe0": "is an old or encrypted workbook. Save it as .xlsx with no password",
}


def read_bytes(path: Path) -> bytes:
    """The contents of a file. Compression is told from the first bytes, not from the name."""
    if plain_name(path).suffix.lower() in (".pkl", ".pickle"):
        raise DataError(f"{path} {_PICKLE}.")
    try:
        FILE_BYTES.check(path.stat().st_size, str(path))
        data = _decompressed(path)
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as e:
        raise DataError(f"{path} cannot be read, or is cut short or damaged: {e}") from None
    for signature, reason in _REFUSED.items():
        if re.match(signature, data):
            raise DataError(f"{path} {reason}.")
    return data


def plain_name(path: Path) -> Path:
    """The file's name without the suffix of its compression."""
    return Path(path.stem if path.suffix.lower() in _COMPRESSED else path.name)


def is_workbook(data: bytes) -> bool:
    """Whether `read_bytes` gave a workbook, the one kind of archive that it leaves packed."""
    return data.startswith(_ZIP)


def _decompressed(path: Path) -> bytes:
    with _opened(path) as stream:
        if stream is None:
            return path.read_bytes()
        chunks, size = [], 0
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            FILE_BYTES.check(size, str(path))
            if size == len(chunk) and not re.search(_NOT_ONE_LINE, chunk):
                LINE_BYTES.check(size, f"{path}, line 1")
            if size <= _KEPT_UNMEASURED:
                chunks.append(chunk)
        if size <= _KEPT_UNMEASURED:
            return b"".join(chunks)
        chunks.clear()
        stream.seek(0)
        return stream.read(size)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes] | BufferedIOBase | None]:
    """A decompressing stream, or ``None`` for a file that is read as it is."""
    with path.open("rb") as file:
        magic = file.read(10)
        file.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            yield gzip.GzipFile(fileobj=file)
        elif re.match(rb"BZh[1-9]1AY&SY", magic):
            yield bz2.BZ2File(file)
        elif magic.startswith(b"\xfd7zXZ"):
            with lzma.LZMAFile(file) as stream:
                yield stream
        elif magic.startswith(_ZIP):
            yield _only_member(zipfile.ZipFile(file), path)
        else:
            yield None


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes] | None:
    FILE_BYTES.check(sum(member.file_size for member in archive.infolist()), str(path))
    names = archive.namelist()
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return None
    names = [name for name in names if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if len(names) != 1:
        raise DataError(f"{path} holds {len(names)} files. Unpack it, and give one or the folder.")
    return archive.open(names[0])
