"""Flags that several commands share. Those that may be None default to None: not given."""

import collections
from typing import Annotated, Any

from typer import Option, echo
from typer.core import TyperCommand


class Command(TyperCommand):
    """Says so when a flag that takes one value is given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = collections.Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for parameter, count in given.items():
            if count > 1 and not parameter.multiple:
                flag = parameter.opts[0]
                hint = "; --keep carries further columns" * (flag == "--id-column")
                echo(
                    f"warning: {flag} is given {count} times, and only the last counts{hint}",
                    err=True,
                )
        return super().parse_args(ctx, args)


Method = Annotated[
    str | None,
    Option(
        "--method",
        metavar="KIND",
        help="sparse-sign (the default), shifted-sign, sparse-binary, masked-gaussian, rotation, "
        "hashed-hadamard, hashed-fourier, hashed-circulant, fast-jl, gaussian, rademacher, "
        "achlioptas or cauchy.",
    ),
]
Seed = Annotated[int | None, Option("--seed", help="Chooses the matrix; 0 by default.")]
Backend = Annotated[str, Option("--backend", metavar="NAME", help="auto, cpu, cuda or reference.")]
Json = Annotated[bool, Option("--json", help="Print the report as JSON.")]
Force = Annotated[bool, Option("--force", help="Replace an existing output.")]

# Each kind's own keywords.

NnzPerColumn = Annotated[
    int | None,
    Option(
        "--nnz-per-column",
        help="Nonzeros a column: 8 by default in sparse-sign and sparse-binary, 4 in shifted-sign.",
    ),
]
P = Annotated[float | None, Option("--p", help="sparse-binary: the norm to keep; 1 by default.")]
BlockSize = Annotated[
    int | None, Option("--block-size", help="masked-gaussian: the block size of the norm.")
]
Weights = Annotated[
    str | None, Option("--weights", help="masked-gaussian: gaussian (the default) or sign.")
]
BucketSize = Annotated[
    int | None, Option("--bucket-size", help="Hashed kinds: rows summed a bucket; 8 by default.")
]
FlipSigns = Annotated[
    bool | None,
    Option("--flip-signs/--no-flip-signs", help="Hashed kinds: random signs first; on by default."),
]
RealOutput = Annotated[
    bool | None,
    Option(
        "--real-output/--no-real-output",
        help="hashed-fourier: real (the default) or complex output.",
    ),
]
Density = Annotated[float | None, Option("--density", help="fast-jl: the share of nonzeros.")]

# How to read an input: the fields of `datasets.options.ReadOptions`.

Dataset = Annotated[
    str | None,
    Option(
        "--dataset",
        metavar="NAME",
        help="The array to read in HDF5, .h5ad, Zarr, .npz or safetensors.",
    ),
]
Column = Annotated[
    str | None,
    Option("--column", metavar="NAME", help="The list column to read, if there are several."),
]
Drop = Annotated[
    list[str] | None,
    Option(
        "--drop",
        metavar="COLUMN",
        help="Leave out a column, by name or position (0 is the first, -1 the last). Repeatable.",
    ),
]
IdColumn = Annotated[
    str | None,
    Option(
        "--id-column",
        metavar="COLUMN",
        help="A column, or an array beside the matrix, that names the rows.",
    ),
]
Keep = Annotated[
    list[str] | None,
    Option("--keep", metavar="COLUMN", help="Carry a further column to the output. Repeatable."),
]
Layout = Annotated[
    str | None,
    Option(
        "--layout", metavar="csr|csc", help="How a square sparse matrix is stored, if unstated."
    ),
]
Transpose = Annotated[
    bool | None, Option("--transpose/--no-transpose", help="The file's columns are the samples.")
]
Header = Annotated[
    bool | None,
    Option("--header/--no-header", help="CSV: whether the first row holds names, if in doubt."),
]
Delimiter = Annotated[
    str | None,
    Option("--delimiter", metavar="CHAR", help="CSV: a character, 'tab' or 'space', if in doubt."),
]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="CHAR", help="CSV: the decimal mark, '.' or ','.")
]
Encoding = Annotated[
    str | None,
    Option("--encoding", metavar="NAME", help="Text files: a legacy code page, such as cp1252."),
]
IndexBase = Annotated[
    int | None, Option("--index-base", help="svmlight: the first feature's index, 0 or 1.")
]
NFeatures = Annotated[
    int | None,
    Option("--n-features", help="svmlight: the width, if the last features may be absent."),
]
