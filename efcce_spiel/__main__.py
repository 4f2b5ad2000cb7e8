"""`python -m efcce_spiel` is the `efcce-spiel` command."""

import sys

from efcce_spiel.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
