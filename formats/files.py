"""Reading a file as people save it."""

import codecs

from karush.engine.errors import InputError

MPS_ENDINGS = (".mps", ".qps", ".mps.gz", ".qps.gz")
GZIP_MAGIC = b"\x1f\x8b"


def read_bytes(path: str) -> bytes:
    """The contents, unzipped. Text with a byte-order mark becomes plain UTF-8, and CR line ends LF."""
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if data.startswith(GZIP_MAGIC):
        data = _unzipped(data, path)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8)


def _unzipped(data: bytes, path: str) -> bytes:
    import gzip
    import zlib

    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None


def read_lines(path: str) -> list[str]:
    """The lines of a text file in UTF-8 or, failing that, Windows-1252."""
    data = read_bytes(path)
    try:
        return [line.decode() for line in data.splitlines()]
    except UnicodeDecodeError:
        return [line.decode("cp1252", "replace") for line in data.splitlines()]
