"""Type names shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: One slice for each axis, with explicit non-negative start and stop, and no step.
Window: TypeAlias = tuple[slice, ...]


def whole(shape: tuple[int, ...]) -> Window:
    """The window that covers an array of this shape."""
    return tuple(slice(0, size) for size in shape)


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in window)


def relative(inner: Window, outer: Window) -> Window:
    """Where `inner` lies in an array that holds only `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))
