"""Internal: readers, writers, the embed pipeline and Dask."""
