"""The command keeps compiled programs on disk. The library leaves that choice to its user."""

import os

import jax
import platformdirs

from jaxunimodal.runner import traces

_MOST_BYTES = 500 * 2**20


def turn_on() -> None:
    """Use JAX's persistent cache in the user's own folder, unless JAX's settings say otherwise."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return
    folder = platformdirs.user_cache_path("jaxunimodal")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
        traces.keep_in(folder)
