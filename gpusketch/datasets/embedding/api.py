"""`embed`: sketch a dataset of any size into a file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpusketch import _checks
from gpusketch.datasets.embedding.run import EmbedResult, Settings, run
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.operators.base import Sketch


def embed(
    source: Any,
    sketch: Sketch | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    backend: str = "auto",
    force: bool = False,
    client: Any = None,
    progress: bool = False,
    dataset: str | None = None,
    column: str | None = None,
    drop: Sequence[str | int] | str | int | None = None,
    id_column: str | int | None = None,
    transpose: bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    index_base: int | None = None,
    keep: Sequence[str | int] | str | int | None = None,
    layout: str | None = None,
    dtype: Any = None,
) -> EmbedResult:
    """Sketch every row of a dataset into a file, in bounded memory.

    The output appears under its name only when it is whole, beside ``OUTPUT.sketch.json``. The
    same call resumes an interrupted run on files. NaN and infinity are refused with their row and
    column. Remarks go to the logger ``"gpusketch"``.

    Parameters
    ----------
    source : path, URL, list of these, or array
        Files or folders in a format of docs/inputs.md, which form one dataset; a pandas data
        frame; or a NumPy, memory-mapped, sparse, CuPy, PyTorch, h5py, Zarr or Dask array.
    sketch : Sketch or path
        The path of an earlier ``OUTPUT.sketch.json`` also supplies the way its input was read.
    output : path
        Ends in .npy, .zarr, .h5, .hdf5, .parquet, .csv or .tsv.
    backend : {"auto", "cpu", "cuda", "reference"}
        "auto" takes a GPU if one works.
    force : bool
        Replace an existing output, and discard an unfinished run that cannot be resumed.
    client : distributed.Client, optional
        Its workers read, sketch and write. They must see the same paths.
    progress : bool
        Show a bar if standard error is a terminal.
    dataset : str, optional
        The array to read in HDF5, .h5ad, Zarr, .npz or safetensors.
    column : str, optional
        The list column to read in Parquet, Arrow, JSON Lines or CSV.
    drop : list of str or int, optional
        Columns to leave out, by name or position; negative positions count from the end.
    id_column : str or int, optional
        A column, or an array beside the matrix, to carry into the output as the ids.
    transpose : bool, optional
        The file's columns are the samples. ``drop`` and ``id_column`` apply first.
    header, delimiter, decimal, encoding : optional
        For text files that leave them in doubt.
    index_base : {0, 1}, optional
        The index of the first feature in svmlight files.
    keep : list of str or int, optional
        Further columns to carry into the output, under their own names.
    layout : {"csr", "csc"}, optional
        How a square sparse matrix in HDF5 or Zarr is stored, if the file does not say.
    dtype : {"float16", "float32", "float64", "bits"}, optional
        The type to store; a row that overflows it is refused. "bits" packs the signs eight to a
        byte, as FAISS's binary indexes take them.

    Returns
    -------
    EmbedResult
    """
    if not isinstance(sketch, Sketch | str | os.PathLike):
        raise TypeError(f"sketch must be a Sketch or the path of one, not {type(sketch).__name__}")
    options = ReadOptions.among(locals())
    settings = Settings(backend, _checks.flag("force", force), client, progress, dtype)
    return run(source, sketch, Path(output), options, settings)
