"""The Julia set of z -> z squared + c."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
from typing_extensions import override

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.errors import check_number, check_whole
from fractal_lab.systems.escape import NEAREST, PER_OCTAVE, Palette, orbits
from fractal_lab.systems.system import Fields, System, Table
from fractal_lab.systems.window import View, Window, checked_view

RADIUS = 2.0
"""The frame of a picture spans this much of the complex plane on each side of 0."""
MAX_ITERATIONS = 100_000
_DEEPEST_LAG = 5000
"""Steps for which a view's probes are followed, to learn how much later its points escape."""
_LINE = 1.5
"""Pixels of estimated distance within which a point is drawn as part of the set."""
_PROBES = 9
_BACKWARD_STEPS = 60
_LANES = 32
_BETWEEN_CHECKS = 4


@dataclass(frozen=True)
class Julia(System):
    """The filled Julia set of z -> z squared + c: the points whose orbits do not escape.

    Attributes:
        c: The constant of the map.
        iterations: The steps after which a point that has not escaped counts as inside.
        name: What the system is called.
        view: The affine map (2, 3) from the picture's frame to the complex plane. By default the
            picture spans 2 on each side of 0.
        palette: The colours of the picture that it came from. With one, a zoom adds as many
            iterations as its points escape later, and so keeps those colours at any depth.
            Its `coverage` is then the set itself, as a line.

    Examples:
        >>> rabbit = fl.Julia(-0.123 + 0.745j, iterations=60)
        >>> fl.draw(rabbit, size=256, color="density").shape
        (256, 256, 3)
    """

    kind = "julia"
    needs = '"c": two numbers'
    settings = ("c", "iterations")

    c: complex
    iterations: int = 100
    name: str = ""
    view: View | None = None
    palette: Palette | None = None

    def __post_init__(self) -> None:
        for part in ("real", "imag"):
            value = getattr(self.c, part, self.c)  # what is no number has no parts
            check_number("Each part of c", value, -1000, 1000)
        check_whole("iterations", self.iterations, 1, MAX_ITERATIONS)
        object.__setattr__(self, "view", checked_view(self.view))

    @property
    @override
    def own_color(self) -> str:
        return "photo" if self.palette else "coverage"

    @property
    @override
    def bare(self) -> "Julia":
        return replace(
            self, iterations=500, palette=Palette(("#ffffff", "#000000"), "distance", 10)
        )

    @property
    def escape_radius(self) -> float:
        """The distance from 0 beyond which an orbit never returns."""
        return max(2.0, abs(self.c))

    @override
    def draw(self, window: Window) -> np.ndarray:
        """Return the share of the iterations that each pixel survives, or else its colour."""
        if self.view or self.palette:
            return self._draw_in_view(window)
        size = window.size
        c = complex(self.c)
        xs, ys = RADIUS * np.array(window.axes())
        image = np.empty((size, size), np.float32)
        # z and -z have one orbit, so a centred view needs only its upper half.
        rows = size if any(window.center) else (size + 1) // 2
        limit = self.escape_radius**2

        def escape(part: slice) -> None:
            _escape(xs, ys[part], c.real, c.imag, limit, self.iterations, image[part])

        in_threads(escape, spans(rows, 1 + size // 64))
        image[rows:] = image[: size - rows][::-1, ::-1]
        return image

    def in_plane(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """Return the complex points (Y, X) of the frame's grid of `xs` (X,) and `ys` (Y,)."""
        across, up, centre = np.array([1, 1j]) @ np.array(self._view)
        return across * xs + (up * ys + centre)[:, None]

    @property
    def _view(self) -> View:
        return self.view or ((RADIUS, 0, 0), (0, RADIUS, 0))

    @property
    def _radius(self) -> float:
        return max(self.escape_radius, self.palette.radius if self.palette else 0)

    def _draw_in_view(self, window: Window) -> np.ndarray:
        starts = self.in_plane(*window.axes()).ravel()
        size = window.size
        lag = self._lag(*window.whole) if self.palette else 0
        found = orbits(starts, self.c, self._radius, lag + self.iterations)
        found = found._replace(counts=(found.counts - lag).clip(0))
        if not self.palette or window.color == "density":
            return found.counts.reshape(size, size) / self.iterations
        frame_width = 2 * abs(np.linalg.det(np.array(self._view)[:, :2])) ** 0.5
        if window.color != "photo":
            is_on_set = found.distances < _LINE * frame_width / window.zoom / size
            return is_on_set.reshape(size, size).astype(float)
        _, whole_zoom = window.whole
        colours = self.palette.paint(found, self.iterations, frame_width / whole_zoom)
        return colours.reshape(size, size, 3)

    def _lag(self, center: Sequence[float], zoom: float) -> int:
        """Return how many steps later a view's first point escapes than the whole picture's."""

        def first_escape(xs: np.ndarray, ys: np.ndarray) -> int:
            probes = self.in_plane(xs, ys).ravel()
            return int(orbits(probes, self.c, self._radius, _DEEPEST_LAG).counts.min())

        x, y = center
        steps = np.linspace(-1, 1, _PROBES)
        in_whole = first_escape(steps, steps)
        in_view = first_escape(x + steps / zoom, y + steps / zoom)
        return max(in_view - in_whole, 0) if in_view < _DEEPEST_LAG else 0

    @override
    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        """Return the rim of what does not escape. With a palette, the picture is that rim."""
        if self.palette:
            return picture > 0
        from scipy import ndimage  # slow to import, and drawing never needs it

        inner = picture >= picture.max()
        return inner & ~ndimage.binary_erosion(inner, np.ones((3, 3)))

    @override
    def fields(self) -> Fields:
        fields: Fields = {"c": [self.c.real, self.c.imag], "iterations": int(self.iterations)}
        if self.view:
            fields["view"] = [list(row) for row in self.view]
        if self.palette:
            fields["palette"] = asdict(self.palette) | {"colours": list(self.palette.colours)}
        return fields

    @classmethod
    @override
    def from_fields(cls, fields: Fields) -> Self:
        real, imaginary = fields["c"]
        own: Fields = {"c": complex(real, imaginary)}
        palette = fields.get("palette")
        if palette is not None:
            given = {key: palette[key] for key in ("shading", "radius") if key in palette}
            own["palette"] = Palette(tuple(palette["colours"]), **given)
        return super().from_fields(fields | own)

    @override
    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return the ends of random backward orbits, which come ever nearer to the set."""
        points = np.ones(count, complex)
        for _ in range(_BACKWARD_STEPS):
            points = rng.choice([-1, 1], count) * np.sqrt(points - self.c)
        view = np.array(self._view)
        return np.linalg.solve(view[:, :2], np.stack([points.real, points.imag]) - view[:, 2:])

    @override
    def summary(self) -> str:
        return f"the Julia set of c = {self.c.real:.5f}{self.c.imag:+.5f}i"

    @override
    def measures(self) -> Fields:
        return {"c": [self.c.real, self.c.imag], "iterations": self.iterations}

    @override
    def table(self) -> Table:
        constant = f"{self.c.real:.10g} {self.c.imag:+.10g}i"
        return Table([{"c": constant, "iterations": str(self.iterations)}])

    @override
    def painter(self, turn: Sequence[float]) -> Fields:
        data: Fields = {"view": self._view, "escape": self._radius, "lag": [_PROBES, _DEEPEST_LAG]}
        data["uncounted"] = 0 if self.view or self.palette else 1
        if self.palette:
            data |= {"rgb": self.palette.rgb, "scale": [NEAREST, PER_OCTAVE]}
        return {"painter": "julia", "notes": [f"z² + {self.c:.6g}"], **self.fields(), **data}


@kernel
def _escape(
    xs: np.ndarray,
    ys: np.ndarray,
    real: float,
    imaginary: float,
    limit: float,
    iterations: int,
    image: np.ndarray,
) -> None:
    """Fill `image` with the share of the iterations for which |z| squared stays within `limit`."""
    state = np.empty((3, _LANES))
    us = state[0]
    vs = state[1]
    counts = state[2]
    for row in range(len(ys)):
        for first in range(0, len(xs), _LANES):
            lanes = min(_LANES, len(xs) - first)
            for i in range(lanes):
                us[i], vs[i] = xs[first + i], ys[row]
                counts[i] = 0.0
            # An escaped orbit runs on to infinity and NaN, which both fail the test: no branch.
            for step in range(iterations):
                for i in range(lanes):
                    u, v = us[i] * us[i] - vs[i] * vs[i] + real, 2 * us[i] * vs[i] + imaginary
                    us[i] = u
                    vs[i] = v
                    counts[i] += 1.0 if u * u + v * v <= limit else 0.0
                if step % _BETWEEN_CHECKS == 1:
                    alive = 0
                    for i in range(lanes):
                        alive += counts[i] > step
                    if not alive:
                        break
            for i in range(lanes):
                image[row, first + i] = counts[i] / iterations
