"""Libraries that load on first use. A process that finds its programs on disk never needs them."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["blackjax", "optax"]


class _Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import blackjax
    import optax
else:
    blackjax, optax = _Deferred("blackjax"), _Deferred("optax")
