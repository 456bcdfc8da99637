"""Writing files so that a failure leaves what was there before."""

import os
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

DRAFTS = f".{'[0-9a-f]' * 32}.part"


def remove_drafts(folder: Path) -> None:
    """Remove what a killed `write_files` left behind."""
    for draft in folder.glob(DRAFTS):
        draft.unlink()


def write_files(writers: Mapping[Path, Callable[[BinaryIO], object]]) -> None:
    """Write every file under a temporary name, and only then move them all into place."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in writers}
    try:
        for path, write in writers.items():
            try:
                with drafts[path].open("xb") as file:
                    write(file)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from error
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
