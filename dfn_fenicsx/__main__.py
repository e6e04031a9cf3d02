"""`python -m dfn_fenicsx` is the `dfn` command."""

import sys

from dfn_fenicsx.cli import main

if __name__ == "__main__":
    sys.exit(main())
