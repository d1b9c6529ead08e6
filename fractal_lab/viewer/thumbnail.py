"""A system's picture for a notebook."""

from base64 import b64encode
from collections.abc import Callable
from html import escape

from fractal_lab.formats.picture import encoded
from fractal_lab.render.views import draw
from fractal_lab.systems.system import System, Table


def thumbnail(system: System) -> bytes:
    """A small PNG, by map where there are maps."""
    return encoded(draw(system, 320, color="map" if system.has_maps else "auto"))


def with_table(system: System, picture: Callable[[], bytes]) -> str | None:
    """HTML of a PNG `picture` and the system's table; None for a kind that has none."""
    if (table := system.table()) is None:
        return None
    source = f"data:image/png;base64,{b64encode(picture()).decode()}"
    return f'<img src="{source}" alt="The fractal" style="max-width: 100%">{_html(table)}'


def _html(table: Table) -> str:
    names = list(table.rows[0])
    lines = ["".join(f"<th>{escape(name)}</th>" for name in names)]
    lines += ["".join(f"<td>{escape(row.get(n, ''))}</td>" for n in names) for row in table.rows]
    rows = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{escape(table.rule)}</caption>{rows}</table>"
