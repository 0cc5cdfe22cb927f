"""`python -m missel` is the command."""

import sys

from missel.cli import main

sys.exit(main())
