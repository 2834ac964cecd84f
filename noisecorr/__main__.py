"""``python -m noisecorr``."""

import sys

from noisecorr.cli import main

if __name__ == "__main__":
    sys.exit(main())
