"""The errors and warnings that users see."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the fix."""


class RunError(RuntimeError):
    """A run stopped part-way. What it finished is kept, and the same call resumes it."""


class IrlrsWarning(UserWarning):
    """Something about the input or a result that the user should know."""


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}. In the irlrs checkout, run: pip install '.[{extra}]'"
        ) from error
