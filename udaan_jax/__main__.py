"""`python -m udaan_jax`, which is the `udaan-jax` command."""

import sys

from udaan_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
