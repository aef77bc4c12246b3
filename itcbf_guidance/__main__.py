"""`python -m itcbf_guidance` is the `itcbf` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
