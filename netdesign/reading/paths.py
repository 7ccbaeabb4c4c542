"""Paths as people write them, confined to local files."""

from __future__ import annotations

import os
import re
import unicodedata
from pathlib import Path

from netdesign.errors import InputError, suggestion
from netdesign.limits import check_limit

__all__ = ["first_bytes", "local_file", "resolve_path"]

_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+://|(https?|s3|gs|ftp):/|/vsi[a-z0-9_]+[/?]", re.IGNORECASE)


def resolve_path(text: str | os.PathLike[str], base: str | os.PathLike[str] = ".") -> Path:
    """Find the existing local file that `text` names.

    Parameters
    ----------
    text : str or path
        Absolute, or relative to `base`; either kind of slash, and ``~``, may be used.
    base : str or path
        The folder that relative paths start from.
    """
    written = os.fspath(text)
    portable = written.strip().replace("\\", "/")
    if _REMOTE.match(portable):
        raise InputError(f"'{written}' is not a local file. Download it, and give its path.")
    if not portable or re.search(r"[\x00-\x1f]", portable):
        raise InputError(f"{written!r} is not a file name. Write a path with forward slashes.")
    spellings = [written, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))]
    paths = [Path(base, os.path.expanduser(spelling)) for spelling in spellings]
    for path in paths:
        if os.path.exists(path):
            return path
    path = paths[1]
    if os.name != "nt" and re.match(r"[A-Za-z]:/", portable):
        hint = "That is a path on a Windows drive; give it relative to the scenario."
    elif os.path.isdir(path.parent) and os.access(path.parent, os.R_OK):
        names = sorted(entry.name for entry in path.parent.iterdir() if entry.name[0] != ".")
        hint = suggestion(path.name, names) if names else "Its folder is empty."
    else:
        hint = f"The folder '{path.parent}' does not exist."
    raise InputError(f"File not found: '{path}'. {hint}")


def local_file(source: str | os.PathLike[str], *, limited: bool = True) -> Path:
    """Return the path of a regular file that is not empty and, if `limited`, not too large."""
    path = resolve_path(source)
    if not path.is_file():
        raise InputError(f"'{path}' is not a file. If it is a folder, name the file inside it.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path.name} is empty. Save or export it again.")
    if limited:
        check_limit("file_bytes", size, path.name)
    return path


def first_bytes(path: Path, count: int = -1) -> bytes:
    """Read the start of a file, or all of it."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(
            f"{path.name} cannot be opened ({error.strerror}). Close it in other programs and "
            "check its permissions."
        ) from None
