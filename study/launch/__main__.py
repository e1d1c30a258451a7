"""`python -m study.launch ARGS` is `study launch ARGS`."""

import sys

from study.cli import main

if __name__ == "__main__":
    main(["launch", *sys.argv[1:]])
