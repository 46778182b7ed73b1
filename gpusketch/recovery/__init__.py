"""Internal: sparse recovery. `decoder` checks the call and hands each solver a `Problem`."""
