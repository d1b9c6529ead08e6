"""What every kind of fractal has."""

import os

FITTED_SIDE = 1.8
"""The longer side of a fractal that was fitted to the frame [-1, 1] squared."""


class System:
    """A fractal that can be drawn and stored."""

    name: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the code file. An earlier file is replaced whole or not at all."""
        from fractal_lab.formats.code import save

        save(self, path)
