"""The same as `fractal-lab train`."""

import sys

from fractal_lab.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
