"""Recover the rows of a file into another, a batch at a time."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import Array
from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.embedding.progress import progress_bar
from gpusketch.datasets.embedding.sidecar import open_output, sidecar_path, stored_as
from gpusketch.datasets.writing.output import open_writer
from gpusketch.datasets.writing.precision import BITS
from gpusketch.operators.storage import load
from gpusketch.recovery import options
from gpusketch.recovery.decoder import Decoder
from gpusketch.recovery.problem import Status
from gpusketch.recovery.result import describe


class Report(NamedTuple):
    """The fields of `Recovery` but x, as plain values."""

    converged: list[bool]
    iterations: list[int]
    residual: list[float | None]
    message: str


def recover_file(
    source: Path,
    output: Path,
    sketch_file: Path | None,
    weights_file: Path | None,
    noise: float,
    force: bool,
    **settings: Any,
) -> Report:
    """Write the signals of the rows in ``source``. The ``settings`` are those of `recover`."""
    stored = stored_as(sidecar_path(source))
    if stored == BITS:
        raise ValueError(f"{source} holds only the signs of its sketches, which recover cannot use")
    if stored == "float16" and not noise:
        log.warning("%s is rounded to float16; pass --noise, about 0.0005 of a row's norm", source)
    with open_output(source) as data:
        if sketch_file is None:
            sketch_file = sidecar_path(source)
            if not sketch_file.exists():
                raise ValueError(f"{sketch_file} does not exist; name the sketch with --sketch")
        levels = options.noise_levels(noise, data.n_rows)
        dtype = arrays.working_dtype(data.dtype)
        decoder = Decoder(
            load(sketch_file),
            width=data.n_features,
            dtype=dtype,
            on_device=False,
            has_noise=noise > 0,
            **settings,
        )
        given = None if weights_file is None else _read_weights(weights_file)
        weights = options.weights(given, settings["method"], data.n_rows, decoder.n_features)
        shape = (decoder.n_features,) if data.is_vector else (data.n_rows, decoder.n_features)
        status, iterations, residual = (np.zeros(data.n_rows, kind) for kind in ("i8", "i8", "f8"))
        inputs = [path for path in (source, sketch_file, weights_file) if path is not None]
        with (
            open_writer(output, shape, decoder.dtype, force=force, inputs=inputs) as writer,
            progress_bar("Recovering", data.n_rows) as advance,
        ):
            for start, values in data.batches():
                for batch in decoder.batches(values.shape[0]):
                    rows = slice(start + batch.start, start + batch.stop)
                    y = values[batch].toarray() if data.is_sparse else values[batch]
                    x, status[rows], iterations[rows], residual[rows] = decoder.decode(
                        y, levels[rows], weights[rows]
                    )
                    writer.append(x)
                    advance(len(x))
    return Report(
        (status == Status.CONVERGED).tolist(),
        iterations.tolist(),
        [float(value) if np.isfinite(value) else None for value in residual],
        describe(status, decoder.tolerance, as_flags=True),
    )


def _read_weights(path: Path) -> Array:
    try:
        with open_output(path) as data:
            parts = [
                part.toarray() if data.is_sparse else part.copy() for _, part in data.batches()
            ]
    except BadInput as error:
        if " --" not in str(error):
            raise
        advice = "Those are flags of embed: give --weights plain numbers alone, such as 1234.5"
        raise BadInput(f"{error}. {advice}") from None
    weights = np.concatenate(parts)
    return weights.T if weights.shape[1] == 1 else weights  # A text file may hold one a line.
