"""Writing a file whole or not at all, and refusing early a place that cannot take it."""

import contextlib
import os
import stat
from collections.abc import Iterable, Mapping

from karush.engine.errors import InputError


def check_writable(path: str) -> None:
    """Refuse before a long solve a place that its answer could not be written to."""
    folder = os.path.dirname(path) or "."
    if "\0" in path:
        raise InputError(f"{path!r}: cannot be written: it is no path")
    if not path or os.path.isdir(path):
        raise InputError(f"{path!r}: cannot be written: it is a folder")
    if not os.path.isdir(folder):
        raise InputError(f"{path}: cannot be written: there is no folder {folder}")
    needed = [path] if os.path.exists(path) else []
    if not _is_device(path):  # the draft goes beside the target
        needed.append(os.path.dirname(os.path.realpath(path)))
    if not all(os.access(place, os.W_OK) for place in needed):
        raise InputError(f"{path}: cannot be written: permission denied")


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str]) -> None:
    """Each output, under the name of its option, must have a place of its own. - is standard output."""
    paths = {name: path for name, path in outputs.items() if path and path != "-"}
    taken = {_identity(path): f"it is the input {path}" for path in inputs if path}
    for name, path in paths.items():
        check_writable(path)
        if _identity(path) in taken and not _is_device(path):
            raise InputError(f"{path}: cannot be written as {name}: {taken[_identity(path)]}")
        taken[_identity(path)] = f"it is also {name}"


def _identity(path: str) -> object:
    with contextlib.suppress(OSError):
        if (status := os.stat(path)).st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _is_device(path: str) -> bool:
    """A pipe or a terminal, say, which a rename must not replace."""
    return os.path.exists(path) and not os.path.isfile(path)


def write_whole(path: str, text: str | bytes) -> None:
    """Write beside the target and rename, so that no reader ever sees half a file."""
    is_device, target = _is_device(path), os.path.realpath(path)
    draft = path if is_device else f"{target}.{os.getpid()}.part"
    try:
        with open(draft, "wb") as file:
            file.write(text.encode(errors="backslashreplace") if isinstance(text, str) else text)
        if not is_device:
            with contextlib.suppress(OSError):  # a private file stays private
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not is_device:
            with contextlib.suppress(OSError):
                os.remove(draft)
