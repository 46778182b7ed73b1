"""The limits of each architecture, with the size of one well-known card for each."""

from dataclasses import dataclass

MAX_BLOCK = (1024, 1024, 64)
MAX_GRID = (2**31 - 1, 65535, 65535)
MAX_THREADS = 1024
DEFAULT_SHARED_BYTES = 48 * 1024
REGISTERS = 65536


@dataclass(frozen=True)
class Architecture:
    """One compute capability. ``shared_bytes`` is the most that a block can opt in to."""

    name: str
    shared_bytes: int
    threads_per_sm: int
    blocks_per_sm: int
    multiprocessors: int

    @property
    def capability(self):
        return divmod(int(self.name.removeprefix("sm_")), 10)

    @property
    def reserved_shared_bytes(self):
        return 1024 if self.capability >= (8, 0) else 0

    @property
    def shared_bytes_per_sm(self):
        return self.shared_bytes + self.reserved_shared_bytes

    def resident_blocks(self, threads, registers, shared_bytes):
        """Return how many such blocks one multiprocessor holds at once."""
        warps = -(-threads // 32)
        # Each quarter of an SM hands out its registers to warps in units of 256.
        warps_by_registers = REGISTERS // 4 // (-(-max(registers, 1) // 8) * 256) * 4
        shared_bytes = -(-(shared_bytes + self.reserved_shared_bytes) // 128) * 128
        return min(
            self.blocks_per_sm,
            self.threads_per_sm // 32 // warps,
            warps_by_registers // warps,
            self.shared_bytes_per_sm // max(shared_bytes, 1),
        )


ARCHITECTURES = {
    name: Architecture(name, shared_kib * 1024, *rest)
    for name, shared_kib, *rest in [
        ("sm_70", 96, 2048, 32, 80),
        ("sm_75", 64, 1024, 16, 40),
        ("sm_80", 163, 2048, 32, 108),
        ("sm_86", 99, 1536, 16, 84),
        ("sm_89", 99, 1536, 24, 128),
        ("sm_90", 227, 2048, 32, 132),
        ("sm_100", 227, 2048, 32, 148),
        ("sm_120", 99, 1536, 24, 170),
    ]
}
