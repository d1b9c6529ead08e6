"""The same as `fractal-lab invert`."""

import sys

from fractal_lab.cli.main import main
from fractal_lab.cli.memory import collect_garbage_rarely

if __name__ == "__main__":
    collect_garbage_rarely()
    sys.exit(main(["invert", *sys.argv[1:]]))
