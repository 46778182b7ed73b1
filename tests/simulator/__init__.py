"""Run CUDA kernels without a GPU, by interpreting the PTX that NVRTC makes of them."""

from .errors import (
    AlignmentFault,
    ArgumentFault,
    BoundsFault,
    Fault,
    LaunchFault,
    RaceFault,
    StreamFault,
    SyncFault,
    UnsupportedFault,
    UnwrittenFault,
)
from .nvrtc import CompileError, compile_cuda
from .nvrtc import version as nvrtc_version

__all__ = [
    "AlignmentFault",
    "ArgumentFault",
    "BoundsFault",
    "CompileError",
    "Fault",
    "LaunchFault",
    "RaceFault",
    "StreamFault",
    "SyncFault",
    "UnsupportedFault",
    "UnwrittenFault",
    "compile_cuda",
    "nvrtc_version",
]
