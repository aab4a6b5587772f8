"""The one way that kernels are compiled."""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath except the promise of no NaN or infinity, which solvers must be able to see.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def jit(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable."""
    kernel: Any = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    # RuntimeError: no folder is writable. AttributeError: another numba keeps its cache differently.
    with suppress(RuntimeError, OSError, AttributeError):
        kernel._cache = _Cache(function)
    return cast(Function, kernel)


class _Cache(caching.FunctionCache):
    """A cache that any number of processes can share, and whose faults cost only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        stamp = numba.__version__, sorted(_FAST_MATH), self._impl.locator.get_source_stamp()
        self._cache_file: Any = _Files(Path(self.cache_path), self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # the disk is full, or the folder is no longer writable
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _Files:
    """One self-describing file for each signature, put in place by a rename.

    numba's own store numbers its files through a shared index, so two processes that save at once can give
    one signature the other's machine code. Without an index there is nothing to race for, and no lock is
    needed, which many cluster file systems lack.
    """

    def __init__(self, folder: Path, name: str, stamp: object) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: object) -> object:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = content[:32], content[32:]
        return pickle.loads(body) if checksum == self._checksum(key, body) else None

    def save(self, key: object, data: object) -> None:
        body, draft = serialize.dumps(data), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._checksum(key, body) + body)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def _checksum(self, key: object, body: bytes) -> bytes:
        """It fails for a file that is damaged, or was made from another source or by another numba."""
        return hashlib.sha256(repr((self._stamp, key)).encode() + body).digest()
