"""Export to ArviZ, in its 0.x and its 1.x interface."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray


def to_arviz(
    arviz: Any,
    draws: dict[str, NDArray],
    names: Sequence[str],
    observed: NDArray,
    log_likelihood: NDArray | None,
) -> Any:
    dims = {"y": ["row"], "data": ["row", "column"][: observed.ndim]}
    own = "source" if "axes" in draws else "column"
    axes = dict.fromkeys(("mu", "weights"), ("component", own)) | {
        "mode": ("column",),
        "correlation": ("column", "other_column"),
        "axes": ("column", "source"),
    }
    dims |= {name: list(axes.get(name, [own])[: x.ndim - 2]) for name, x in draws.items()}
    coords = {"column": list(names), "other_column": list(names)}
    # ArviZ pairs these two groups by name, and needs them to have the same dimensions.
    groups = {
        "posterior": draws,
        "observed_data": {"y" if observed.ndim == 1 else "data": observed},
    }
    if log_likelihood is not None:
        groups["log_likelihood"] = {"y": log_likelihood}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
