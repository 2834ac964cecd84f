"""The defaults of `fit`, where the accessor can read them without importing JAX."""

from typing import Any

DEFAULTS: dict[str, Any] = {
    "model": "auto",
    "likelihood": "gaussian",
    "transform": None,
    "drift": "auto",
    "rank": "auto",
    "shared_rank": "auto",
    "scale": "auto",
    "inverse": False,
    "kernels": None,
    "inference": "vi",
    "periods": None,
    "seed": 0,
}
