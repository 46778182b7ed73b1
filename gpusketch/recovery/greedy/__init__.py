"""Solvers that are told the sparsity. Each is one step, which `loop.run` repeats."""
