"""Shifted signs, through the reference's arithmetic."""

from gpusketch.backends.reference.shifted import shifted_adjoint as shifted_adjoint
from gpusketch.backends.reference.shifted import shifted_apply as shifted_apply
from gpusketch.backends.reference.shifted import shifted_apply_csr as shifted_apply_csr
from gpusketch.backends.reference.shifted import shifted_apply_parts as shifted_apply_parts
from gpusketch.backends.reference.shifted import shifted_apply_tall_csr as shifted_apply_tall_csr
from gpusketch.backends.reference.shifted import shifted_entries as shifted_entries
from gpusketch.backends.reference.shifted import (
    shifted_reads_by_columns as shifted_reads_by_columns,
)
