"""A system's picture for a notebook."""

from base64 import b64encode
from collections.abc import Callable

from fractal_lab.formats.map_table import html_of
from fractal_lab.formats.picture import encoded
from fractal_lab.render.views import draw
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System


def thumbnail(system: System) -> bytes:
    """A small PNG, by map where there are maps."""
    return encoded(draw(system, 320, color="map" if system.has_maps else "auto"))


def with_table(system: System, picture: Callable[[], bytes]) -> str | None:
    """HTML of a PNG `picture` and the maps; None for a kind that has no such table."""
    if not isinstance(system, IFS):
        return None
    source = f"data:image/png;base64,{b64encode(picture()).decode()}"
    return f'<img src="{source}" alt="The fractal" style="max-width: 100%">{html_of(system)}'
