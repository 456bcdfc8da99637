"""The models by name. Each has one entry, in a file of its own, which loads on first use."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxunimodal.catalog.model import Model

# Each module holds a `MODEL`. The command's --help reads the names, and must not wait for JAX.
MODELS = {
    "continuous": "jaxunimodal.catalog.continuous",
    "paez-walker": "jaxunimodal.catalog.paez_walker",
    "linear": "jaxunimodal.catalog.linear",
}


def find(name: str) -> "Model":
    from jaxunimodal import checks

    checks.one_of("model", name, MODELS)
    return importlib.import_module(MODELS[name]).MODEL
