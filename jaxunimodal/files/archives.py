"""Refusing zip archives that unpack to far more than their size."""

import zipfile

from jaxunimodal.errors import InputError

# Real workbooks shrink about tenfold. Anything may unpack to the allowance.
_MOST_RATIO, _ALLOWANCE = 100, 32 * 2**20


def check_unpacked_size(archive: zipfile.ZipFile, packed: int, name: str, most: float) -> None:
    """Check the sizes that an archive declares, beyond which `zipfile` does not read."""
    unpacked = sum(member.file_size for member in archive.infolist())
    limit = min(max(_MOST_RATIO * packed, _ALLOWANCE), most)
    if unpacked > limit:
        raise InputError(
            f"{name} has {packed:,} bytes but unpacks to {unpacked:,}, over its limit of "
            f"{limit:,.0f}. It was not read. If it is genuine, save it smaller, or uncompressed."
        )
