"""Internal: sparse recovery. `api.recover` checks the call and hands each solver a `Problem`."""
