"""min ‖x‖₁ subject to ‖Ax - y‖ₚ ≤ noise. `solver` says how the parts work together."""
