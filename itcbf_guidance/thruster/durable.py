"""Writing that survives a kill or a power cut, and locks that end with their process."""

import os
from pathlib import Path
from typing import IO

from .errors import SetupError


def open_locked(path: Path, user: str) -> IO[bytes]:
    """Open a file for appending, as its only `user` until it is closed."""
    import fcntl  # POSIX only, and a driver that keeps no file should run anywhere

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
        sync_folder(path.parent)
    except OSError as error:
        raise SetupError(f"{path}: cannot be written: {error.strerror}") from error
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        file.close()
        raise SetupError(f"{path}: another {user} is using this file") from error
    return file


def replace_text(path: Path, text: str) -> None:
    """Put `text` on the disk, so that at any instant `path` holds all the old or all the new."""
    draft = path.with_name(path.name + ".new")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
