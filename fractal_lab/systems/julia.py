"""The Julia set of z -> z squared + c."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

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
    """The points that have not escaped after `iterations` steps.

    Attributes:
        view: From the picture's frame to the complex plane. By default it spans 2 on each side.
        palette: The colours of the picture that it came from. With one, a zoom adds as many
            iterations as its points escape later, and so keeps those colours at any depth.
            Its `coverage` is then the set itself, as a line.
    """

    kind, needs, settings = "julia", '"c": two numbers', ("c", "iterations")

    c: complex
    iterations: int = 100
    name: str = ""
    view: View | None = None
    palette: Palette | None = None

    def __post_init__(self) -> None:
        for part in ("real", "imag"):
            check_number("Each part of c", getattr(self.c, part, self.c), -1000, 1000)
        check_whole("iterations", self.iterations, 1, MAX_ITERATIONS)
        object.__setattr__(self, "view", checked_view(self.view))

    @property
    def own_color(self) -> str:
        return "photo" if self.palette else "coverage"

    @property
    def bare(self) -> "Julia":
        return replace(
            self, iterations=500, palette=Palette(("#ffffff", "#000000"), "distance", 10)
        )

    @property
    def escape_radius(self) -> float:
        """An orbit that passes it never returns."""
        return max(2.0, abs(self.c))

    def draw(self, window: Window) -> np.ndarray:
        """The share of the iterations that each pixel's centre survives, or else its colour."""
        if self.view or self.palette:
            return self._draw_in_view(window)
        size, c, (xs, ys) = window.size, complex(self.c), RADIUS * np.array(window.axes())
        image = np.empty((size, size), np.float32)
        # z and -z have one orbit, so a centred view needs only its upper half.
        rows = size if any(window.center) else (size + 1) // 2
        settings = (c.real, c.imag, self.escape_radius**2, self.iterations)
        parts = spans(rows, 1 + size // 64)
        in_threads(lambda part: _escape(xs, ys[part], *settings, image[part]), parts)
        image[rows:] = image[: size - rows][::-1, ::-1]
        return image

    def in_plane(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """Complex (len(ys), len(xs)): the points of a grid in the frame."""
        across, up, centre = np.array([1, 1j]) @ np.array(self._view)
        return across * xs + (up * ys + centre)[:, None]

    @property
    def _view(self) -> View:
        return self.view or ((RADIUS, 0, 0), (0, RADIUS, 0))

    @property
    def _radius(self) -> float:
        return max(self.escape_radius, self.palette.radius if self.palette else 0)

    def _draw_in_view(self, window: Window) -> np.ndarray:
        starts, size = self.in_plane(*window.axes()).ravel(), window.size
        lag = self._lag(*window.whole) if self.palette else 0
        found = orbits(starts, self.c, self._radius, lag + self.iterations)
        found = found._replace(counts=(found.counts - lag).clip(0))
        whole = 2 * abs(np.linalg.det(np.array(self._view)[:, :2])) ** 0.5
        if not self.palette or window.color == "density":
            return found.counts.reshape(size, size) / self.iterations
        if window.color != "photo":
            return 1.0 * (found.distances < _LINE * whole / window.zoom / size).reshape(size, size)
        colours = self.palette.paint(found, self.iterations, whole / window.whole[1])
        return colours.reshape(size, size, 3)

    def _lag(self, center: Sequence[float], zoom: float) -> int:
        """How many steps later than the whole picture's the first of a view's points escapes."""
        steps, (x, y) = np.linspace(-1, 1, _PROBES), center
        whole, here = (
            orbits(grid.ravel(), self.c, self._radius, _DEEPEST_LAG).counts.min()
            for grid in (
                self.in_plane(steps, steps),
                self.in_plane(x + steps / zoom, y + steps / zoom),
            )
        )
        return int(max(here - whole, 0)) if here < _DEEPEST_LAG else 0

    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        """The rim of what does not escape."""
        if self.palette:
            return picture > 0
        from scipy import ndimage  # slow to import, and drawing never needs it

        inner = picture >= picture.max()
        return inner & ~ndimage.binary_erosion(inner, np.ones((3, 3)))

    def fields(self) -> Fields:
        fields: Fields = {"c": [self.c.real, self.c.imag], "iterations": int(self.iterations)}
        if self.view:
            fields["view"] = [list(row) for row in self.view]
        if self.palette:
            fields["palette"] = asdict(self.palette) | {"colours": list(self.palette.colours)}
        return fields

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        real, imaginary = fields["c"]
        own: Fields = {"c": complex(real, imaginary)}
        if (palette := fields.get("palette")) is not None:
            given = {key: palette[key] for key in ("shading", "radius") if key in palette}
            own["palette"] = Palette(tuple(palette["colours"]), **given)
        return super().from_fields(fields | own)

    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Backward orbits come ever nearer to the set."""
        points = np.ones(count, complex)
        for _ in range(_BACKWARD_STEPS):
            points = rng.choice([-1, 1], count) * np.sqrt(points - self.c)
        view = np.array(self._view)
        return np.linalg.solve(view[:, :2], np.stack([points.real, points.imag]) - view[:, 2:])

    def summary(self) -> str:
        return f"the Julia set of c = {self.c.real:.5f}{self.c.imag:+.5f}i"

    def measures(self) -> Fields:
        return {"c": [self.c.real, self.c.imag], "iterations": self.iterations}

    def table(self) -> Table:
        constant = f"{self.c.real:.10g} {self.c.imag:+.10g}i"
        return Table([{"c": constant, "iterations": str(self.iterations)}])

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
    state = np.empty((3, _LANES))
    us, vs, counts = state[0], state[1], state[2]
    for row in range(len(ys)):
        for first in range(0, len(xs), _LANES):
            lanes = min(_LANES, len(xs) - first)
            for i in range(lanes):
                us[i], vs[i], counts[i] = xs[first + i], ys[row], 0.0
            # An escaped orbit runs on to infinity and NaN, which both fail the test: no branch.
            for step in range(iterations):
                for i in range(lanes):
                    u, v = us[i] * us[i] - vs[i] * vs[i] + real, 2 * us[i] * vs[i] + imaginary
                    us[i], vs[i] = u, v
                    counts[i] += 1.0 if u * u + v * v <= limit else 0.0
                if step % _BETWEEN_CHECKS == 1:
                    alive = 0
                    for i in range(lanes):
                        alive += counts[i] > step
                    if not alive:
                        break
            for i in range(lanes):
                image[row, first + i] = counts[i] / iterations
