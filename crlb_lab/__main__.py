"""`python -m crlb_lab` is the `crlb` command."""

import sys

from crlb_lab.cli import main

if __name__ == "__main__":
    sys.exit(main())
