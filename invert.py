"""The same as `fractal-lab invert`."""

import sys

from fractal_lab.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["invert", *sys.argv[1:]]))
