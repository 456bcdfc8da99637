"""Keeping the finished parts of a long experiment, so that a stopped one goes on from there."""

import hashlib
from pathlib import Path

import joblib

_ROOT = Path(__file__).parents[1]
_SOURCES = sorted(
    p for name in ("jaxunimodal", "experiments") for p in (_ROOT / name).rglob("*.py")
)
# A change to any source file starts every experiment afresh.
_VERSION = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:16]

FOLDER = _ROOT / ".checkpoints" / _VERSION
kept = joblib.Memory(FOLDER, verbose=0).cache
