"""Reading paths from CSV files."""

from udaan_jax.atomic import FilePath
from udaan_jax.files.table import read_table
from udaan_jax.references import PiecewisePolynomial, Reference


def load_path(file: FilePath) -> Reference:
    """Read a path from Crazyswarm's polynomial CSV."""
    rows = read_table(file).numbers(*range(33))
    axes = rows[:, 1:].reshape(-1, 4, 8)
    return PiecewisePolynomial(rows[:, 0], axes[:, :3], axes[:, 3])
