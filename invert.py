"""The same as `fractal-lab invert`."""

import sys

from fractal_lab.cli.garbage import collect_garbage_rarely
from fractal_lab.cli.main import main

if __name__ == "__main__":
    collect_garbage_rarely()
    sys.exit(main(["invert", *sys.argv[1:]]))
