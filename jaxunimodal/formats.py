"""What the saved posterior and the checkpoint share: a named, versioned NumPy archive."""

import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

from jaxunimodal.errors import InputError

# What reading a damaged NumPy archive, or one of another layout, can raise.
DAMAGE = (
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def check_header(header: Mapping[str, Any], name: str, version: int, source: str) -> None:
    """Refuse a file of another format, as damage, or of a later version than this one reads."""
    if header["format"] != name:
        raise ValueError(f"its format is {header['format']!r}")
    if header["version"] > version:
        raise InputError(
            f"{source} has format version {header['version']}, and this jaxunimodal reads up to "
            f"{version}. Upgrade jaxunimodal to open it."
        )
