"""Small-target detection in infrared sequences and hyperspectral cubes, by low-rank and sparse decomposition.

The names in `__all__` are the public interface. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from irlrs.errors import InputError, IrlrsWarning, RunError
from irlrs.version import __version__

if TYPE_CHECKING:
    from irlrs.api import convert, detect, detections, evaluate, open, open_result, plan, run

__all__ = [
    "InputError",
    "IrlrsWarning",
    "RunError",
    "__version__",
    "convert",
    "detect",
    "detections",
    "evaluate",
    "open",
    "open_result",
    "plan",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'irlrs' has no attribute {name!r}")
    return getattr(importlib.import_module("irlrs.api"), name)


def __dir__() -> list[str]:
    return list(__all__)
