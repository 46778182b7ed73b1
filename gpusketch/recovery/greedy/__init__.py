"""Solvers for a given sparsity. Each is one step, which `loop.run` repeats."""
