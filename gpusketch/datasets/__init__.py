"""Internal: datasets on disk. `embedding` joins `reading` and `writing`, which stay apart."""
