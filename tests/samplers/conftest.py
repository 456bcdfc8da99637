import jax
import pytest

from jaxunimodal.runner import program


@pytest.fixture
def plant(monkeypatch):
    """Swap a function for a wrong one, with no compiled program crossing in or out."""
    program._compile.cache_clear()
    jax.clear_caches()
    yield monkeypatch.setattr
    program._compile.cache_clear()
    jax.clear_caches()
