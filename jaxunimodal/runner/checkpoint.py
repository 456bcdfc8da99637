"""A folder from which a run resumes. Each save leaves the one before it whole until it is done.

`checkpoint.npz` holds the chains under way, and counts the files `finished-N.npz`, which hold
results and are written once. Every file is a NumPy archive of plain arrays with a JSON header.

States suit only the version that wrote them. From an earlier one a data set keeps its draws, and
its chains warm up again.
"""

import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import jax
import numpy as np

from jaxunimodal.atomic import remove_drafts, write_files
from jaxunimodal.errors import InputError
from jaxunimodal.formats import DAMAGE, check_header
from jaxunimodal.models.prior import IF_ABSENT
from jaxunimodal.runner.groups import to_host
from jaxunimodal.runner.plan import Chains

FORMAT = "jaxunimodal checkpoint"
VERSION = 5
# Saves are this many seconds apart or more, and take at most this share of the time.
_INTERVAL, _SHARE = 2.0, 0.03
# The file's names for the fields of `Chains`.
_FIELDS = ("number", "steps", "lanes", "chunks", "kept", "seconds")

# A finished set's number, and what was kept of it: arrays within JSON's lists and dicts.
Result = tuple[int, Any]


def _write(content: Any, file: BinaryIO) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(array: np.ndarray) -> dict[str, str]:
        arrays[name := str(len(arrays))] = array
        return {"$array": name}

    header = json.dumps(content, default=set_aside).encode()
    np.savez(file, header=np.frombuffer(header, np.uint8), **arrays)


def _read(path: Path) -> Any:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return json.loads(
            archive["header"].tobytes(),
            object_hook=lambda found: archive[found["$array"]] if "$array" in found else found,
        )


def named_settings(folder: str | os.PathLike[str] | None) -> dict[str, Any]:
    """Return the identity that a folder holds, if any. `Checkpoint.load` reports any damage."""
    with suppress(OSError, *DAMAGE):
        if folder is not None:
            return dict(_read(Path(folder) / "checkpoint.npz")["identity"])
    return {}


def _completed(identity: dict[str, Any]) -> dict[str, Any]:
    return identity | {"prior": IF_ABSENT | identity["prior"]} if "prior" in identity else identity


def _chains(saved: dict[str, Any], version: int) -> Chains:
    if version == VERSION:
        return Chains(*(saved[name] for name in _FIELDS))
    kept = sum(chunk["mode"].shape[1] for chunk in saved["chunks"])
    return Chains(saved["number"], 0, [], saved["chunks"], kept, saved["seconds"])


class Checkpoint:
    """A folder that one run holds. With several hosts all read it, and the first writes.

    `identity` names what the run depends on. A folder of any other identity is refused.
    """

    def __init__(self, folder: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        import filelock

        self._folder, self._identity = Path(folder), json.loads(json.dumps(identity))
        self._writes = jax.process_index() == 0
        self._lock = filelock.FileLock(self._folder / "lock", timeout=0)
        self._parts = self._saved = 0
        self._due = time.monotonic() + _INTERVAL

    def __enter__(self) -> "Checkpoint":
        if self._writes:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._lock.acquire()
            except TimeoutError:
                raise InputError(
                    f"Another run is using the checkpoint {self._folder}. Wait for it to end, or "
                    "choose another folder."
                ) from None
            except OSError as error:
                raise InputError(
                    f"Cannot use {self._folder} as a checkpoint folder: {error.strerror}."
                ) from error
            remove_drafts(self._folder)
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def load(self) -> tuple[list[Chains], list[Result]]:
        """Return the chains under way and the results, both empty if nothing was saved."""
        if not (self._folder / "checkpoint.npz").exists():
            return [], []
        try:
            saved = _read(self._folder / "checkpoint.npz")
            self._check(saved)
            parts = [_read(self._part(i)) for i in range(saved["parts"])]
            results = [(number, kept) for part in parts for number, kept in part]
            active = [_chains(own, saved["version"]) for own in saved["active"]]
        except InputError:
            raise
        except (OSError, *DAMAGE) as error:
            raise InputError(
                f"The checkpoint {self._folder} is damaged ({error}). To start again, delete it or "
                "choose another folder."
            ) from error
        self._parts, self._saved = len(parts), len(results)
        return active, results

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, active: Sequence[Chains], results: Sequence[Result]) -> None:
        """Save the chains under way, and those results that are not yet in the folder."""
        began, files, parts = time.monotonic(), {}, self._parts
        fetched = iter(to_host([group for own in active for group in own.groups]))
        if not self._writes:
            return
        if len(results) > self._saved:
            files[self._part(parts)] = partial(_write, results[self._saved :])
            parts += 1
        on_host = [
            own._replace(
                groups=[next(fetched) for _ in own.groups],
                chunks=[own.draws()] if own.chunks else [],
            )
            for own in active
        ]
        header = {"format": FORMAT, "version": VERSION, "identity": self._identity, "parts": parts}
        content = header | {"active": [dict(zip(_FIELDS, own, strict=True)) for own in on_host]}
        try:
            write_files(files | {self._folder / "checkpoint.npz": partial(_write, content)})
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot save the checkpoint in {self._folder}: {error.strerror}. The last one is "
                "whole. Put that right, and the same call resumes",
            ) from error
        self._parts, self._saved, now = parts, len(results), time.monotonic()
        self._due = now + max(_INTERVAL, (now - began) / _SHARE)

    def _part(self, index: int) -> Path:
        return self._folder / f"finished-{index}.npz"

    def _check(self, saved: dict[str, Any]) -> None:
        check_header(saved, FORMAT, VERSION, f"The checkpoint {self._folder}")
        identity = _completed(saved["identity"])
        other = [name for name in identity if self._identity.get(name) != identity[name]]
        if other:
            raise InputError(
                f"The checkpoint {self._folder} is from a run that differs in its "
                f"{', '.join(other)}. Repeat that call exactly, or choose another folder."
            )
