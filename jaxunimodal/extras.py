"""Importing optional packages."""

import importlib
from typing import Any


class MissingExtraError(ModuleNotFoundError):
    """An optional package is needed, and the message says how to install it."""


def require(module: str, extra: str, purpose: str, install: str | None = None) -> Any:
    package = install or module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {package}. Run `pip install {package}`, or install the extra "
            f"jaxunimodal[{extra}].",
            name=module.partition(".")[0],
        ) from error
