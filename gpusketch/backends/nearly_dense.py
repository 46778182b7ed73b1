"""When a sparse matrix is better treated as a dense one, on any back end."""

from gpusketch.backends.specs import SparseSpec


def is_worth_tiles(spec: SparseSpec, n_rows: int) -> bool:
    """Whether BLAS, zeros and all, beats the sparse kernels and repays making its tiles."""
    return n_rows >= 128 and spec.nnz >= max(32, spec.n_components // 3)


def is_worth_csr_tiles(spec: SparseSpec, n_nonzeros: int, width: int) -> bool:
    """Long columns that many nonzeros share are cheaper to generate once, zeros and all."""
    return spec.nnz >= max(32, spec.n_components // 16) and n_nonzeros >= 4 * width


def takes_tiles(spec: SparseSpec, n_rows: int, width: int, operation: str) -> bool:
    """The two, for the arguments of a back end's ``plans.path``."""
    if operation == "csr":
        return is_worth_csr_tiles(spec, width, spec.n_features)
    return operation != "tall-csr" and is_worth_tiles(spec, n_rows)
