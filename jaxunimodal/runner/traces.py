"""Traced programs on disk. JAX's own cache spares compiling a program, but not tracing it."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jaxunimodal.atomic import write_files

_MOST_FILES = 200
_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    global _folder
    _folder = folder


def lower(function: Callable[..., Any], arguments: tuple[Any, ...], name: str | None) -> Any:
    """Lower a function of plain lists. `name` fixes it, given this code; None never stores it."""
    if _folder is None or name is None:
        return jax.jit(function).lower(*arguments)
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    versions = [version(library) for library in ("jax", "jaxlib", "blackjax", "optax")]
    key = repr(
        (name, arguments, versions, jax.default_backend(), sorted(jax.config.values.items()))
    )
    digest = hashlib.sha256(b"".join([key.encode(), *map(Path.read_bytes, sources)]))
    path = _folder / f"{digest.hexdigest()}.trace"

    content = _read(path)
    if content is None:
        content = bytes(jax.export.export(jax.jit(function))(*arguments).serialize())
        # A cache that cannot be written costs only time.
        with suppress(OSError):
            write_files({path: lambda file: file.write(hashlib.sha256(content).digest() + content)})
            for old in sorted(_folder.glob("*.trace"), key=lambda p: -p.stat().st_mtime)[
                _MOST_FILES:
            ]:
                old.unlink()
    return jax.jit(jax.export.deserialize(bytearray(content)).call).lower(*arguments)


def _read(path: Path) -> bytes | None:
    """Return a file's content, unless it is absent or does not match its checksum."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None
