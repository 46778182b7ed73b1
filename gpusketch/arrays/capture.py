"""Calls made while a CUDA graph is being captured.

A replay repeats the launches with the addresses that they had, so those must stay ours, and the
host can take no part.
"""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

_kept_for_good: list[object] = []


class CaptureError(RuntimeError):
    """A call that a replay could not repeat."""


def refusal(reason: str) -> CaptureError:
    return CaptureError(f"this call cannot be captured in a CUDA graph, because {reason}")


def is_capturing(device: int = -1) -> bool:
    """Whether CuPy's current stream on a device, by default the current one, is being captured."""
    stream = sys.modules["cupy"].cuda.get_current_stream(device)
    return bool(stream.ptr and stream.is_capturing())  # The legacy stream never is.


def keep_with_graph(value: object) -> None:
    # CuPy hands this list to the graph. It has none if another library began the capture.
    stream = sys.modules["cupy"].cuda.get_current_stream()
    held = getattr(stream, "_graph_host_funcargs", None)
    (_kept_for_good if held is None else held).append(value)


@contextlib.contextmanager
def recording(device: Any) -> Iterator[None]:
    """Make ``device`` current, and keep what is allocated from going back to its pool."""
    cuda = sys.modules["cupy"].cuda
    allocate, blocks = cuda.get_allocator(), list[object]()

    def allocate_and_keep(size: int) -> object:
        blocks.append(allocate(size))
        return blocks[-1]

    with device, cuda.using_allocator(allocate_and_keep), explained():
        keep_with_graph(blocks)
        yield


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Say which calls can be captured when CuPy or CUDA refuses a step of one."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error, CaptureError) or "captur" not in str(error).lower():
            raise
        raise refusal(
            "it waits for the GPU or uses cuBLAS, as sparse input, the dense kinds and host "
            "back ends do; make it outside the graph"
        ) from error
