"""What the simulator can find wrong."""


class Fault(BaseException):
    """Something that a real GPU would get wrong, often silently.

    Not an ``Exception``, so that no handler in the code under test can swallow it.
    """


class RaceFault(Fault):
    """Two accesses, one a write, with nothing to order them."""


class BoundsFault(Fault):
    """An access outside the memory that the kernel was given."""


class AlignmentFault(Fault):
    """An address that is not a multiple of the access size."""


class UnwrittenFault(Fault):
    """A read of memory that nothing has written."""


class SyncFault(Fault):
    """A barrier or warp operation that some of its threads never reach."""


class ArgumentFault(Fault):
    """Arguments that differ from the kernel's parameters."""


class LaunchFault(Fault):
    """A launch past the limits of the device."""


class StreamFault(Fault):
    """Memory that is used, changed or freed while another stream may be working on it."""


class UnsupportedFault(Fault):
    """PTX that the simulator does not know, or that the project forbids."""
