"""A system's picture for a notebook."""

from fractal_lab.formats.picture import encoded
from fractal_lab.render.views import draw
from fractal_lab.systems.system import System


def thumbnail(system: System) -> bytes:
    """A small PNG, by map where there are maps."""
    return encoded(draw(system, 320, color="map" if system.has_maps else "auto"))
