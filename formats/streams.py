"""Writing to standard streams, which may be closed or may lack a character."""

import io
import os
import sys
from typing import TextIO

from karush.engine.errors import InputError
from karush.formats.outputs import write_whole


def tolerant(stream: TextIO) -> TextIO:
    if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
        stream.reconfigure(errors="backslashreplace")
    return stream


def say(text: str, stream: TextIO | None = None) -> None:
    """A reader that goes away, as `head` does, must not cost the user the answer."""
    stream = stream or sys.stdout
    if stream is None:
        return
    try:
        tolerant(stream).write(text)
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def write_output(path: str, text: str) -> None:
    """Unlike the log, a result that is lost on standard output is an error."""
    if path != "-":
        write_whole(path, text)
        return
    if sys.stdout is None:
        raise InputError("standard output cannot be written: it is closed")
    try:
        tolerant(sys.stdout).write(text)
        sys.stdout.flush()
    except OSError as error:
        say("")
        raise InputError(f"standard output cannot be written: {error.strerror}") from None
