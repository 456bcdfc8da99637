"""Compiled programs on disk, which spare a later process both tracing and compiling them.

A file is a checksum and then the program. Its name is a digest of all that the program depends on,
so no file is ever outdated, and two processes can only write the same thing.
"""

import hashlib
import os
import pickle
import platform
import re
import time
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

from jaxunimodal.atomic import DRAFTS, write_files

VARIABLE = "JAXUNIMODAL_CACHE"
_MOST_BYTES = 500 * 2**20
_PROGRAMS = f"{'[0-9a-f]' * 64}.program"
# A draft of this many seconds was left by a process that was killed.
_ABANDONED = 3600


def _folder() -> Path | None:
    """Return the folder, unless the store is off or others could put code of their own there."""
    chosen, settings = os.environ.get(VARIABLE, ""), jax.config.values
    # JAX's own cache, where the user has set one up, takes this one's place.
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return None
    if chosen.lower() in ("off", "0", "false", "no"):
        return None
    with suppress(OSError, RuntimeError):
        folder = (
            Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("jaxunimodal")
        )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if not hasattr(os, "getuid") or (
            status.st_uid == os.getuid() and not status.st_mode & 0o22
        ):
            return folder
    return None


@cache
def _code_and_machine() -> bytes:
    """A home folder may be shared by processors that lack each other's instructions."""
    processor = platform.processor() if os.name == "nt" else ""
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        processor = repr(sorted(set(re.findall(r"^(?:flags|Features).*", text, re.MULTILINE))))
    versions = [version(library) for library in ("jax", "jaxlib", "blackjax", "optax", "numpy")]
    about = repr((versions, platform.python_version(), platform.machine(), processor))
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join([about.encode(), *map(Path.read_bytes, sources)])).digest()


def place_for(name: object, device: Any) -> Path | None:
    """Return the file for a program. Given this package's code, the name's `repr` must fix it."""
    if (folder := _folder()) is None or jax.process_count() > 1:
        return None
    backend = device.id, device.device_kind, device.client.platform_version
    flags = [os.environ.get(variable) for variable in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    key = repr((name, backend, flags, sorted(jax.config.values.items())))
    return folder / f"{hashlib.sha256(_code_and_machine() + key.encode()).hexdigest()}.program"


def load(path: Path | None, device: Any) -> Any:
    """Return the program, or None if it is absent, damaged, or refused by the backend."""
    if path is None:
        return None
    with suppress(Exception):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            with suppress(OSError):
                os.utime(path)
            program, takes, gives = pickle.loads(zlib.decompress(stored[32:]))
            return serialize_executable.deserialize_and_load(
                program, takes, gives, backend=device.client, execution_devices=[device]
            )
    return None


def save(path: Path | None, program: Any) -> Any:
    """Keep a program if that can be done, and return it."""
    if path is not None:
        with suppress(Exception):
            content = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
            write_files({path: lambda file: file.write(hashlib.sha256(content).digest() + content)})
            _trim(path.parent)
    return program


def _trim(folder: Path) -> None:
    """Remove the programs that have gone unused for longest, and nothing that is not ours."""
    found, total = [], 0
    for path in (*folder.glob(_PROGRAMS), *folder.glob(DRAFTS)):
        with suppress(FileNotFoundError):
            found.append((path.stat(), path))
    for status, path in sorted(found, key=lambda own: -own[0].st_mtime):
        total += status.st_size
        is_abandoned = time.time() - status.st_mtime > _ABANDONED
        if is_abandoned if path.match(DRAFTS) else total > _MOST_BYTES:
            path.unlink(missing_ok=True)
