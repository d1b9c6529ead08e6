"""What thin structures lie on: clouds, grain, spots and edges, as changes of log brightness."""

from functools import cache

import numpy as np

from fractal_lab.compiled import kernel

_SIDE, _TEXTURES = 192, 96
_SCALES = {"cloud": (5.0, 30.0), "mottle": (1.3, 5.0), "grain": (0.35, 1.3)}
"""The range of the distance over which each kind of texture is alike, in pixels."""


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


@cache
def _textures(kind: str) -> np.ndarray:
    """Float32 (K, S, S) with a deviation of 1. They tile, and some are streaky."""
    rng, textures = np.random.default_rng(list(kind.encode())), []
    across, down = np.meshgrid(np.fft.rfftfreq(_SIDE), np.fft.fftfreq(_SIDE))
    for _ in range(_TEXTURES):
        waves = (across + 1j * down) * np.exp(2j * np.pi * rng.random())
        stretch = 1 + 3 * rng.random() ** 6
        frequency = 2 * np.pi * np.hypot(waves.real * stretch, waves.imag)
        gain = (1 + (frequency * log_uniform(rng, *_SCALES[kind])) ** 2) ** -rng.uniform(0.8, 2)
        gain[0, 0] = 0
        field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((_SIDE, _SIDE))) * gain)
        textures.append(field / field.std())
    return np.array(textures, np.float32)


def texture(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """A random piece (size, size) of a `cloud`, `mottle` or `grain`."""
    return _piece(_textures(kind), size, rng.random(4))


@kernel
def _piece(textures: np.ndarray, size: int, draws: np.ndarray) -> np.ndarray:
    source, piece = textures[int(draws[0] * len(textures))], np.empty((size, size), np.float32)
    columns = (np.arange(size) + int(draws[1] * _SIDE)) % _SIDE
    top, sign = int(draws[2] * _SIDE), np.float32(1 if draws[3] < 0.5 else -1)
    for row in range(size):
        line = source[(top + row) % _SIDE]
        for column in range(size):
            piece[row, column] = sign * line[columns[column]]
    return piece


def spots(
    size: int, count: int, radii: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """(size, size): so many ragged blots, light and dark, with a depth of up to 1."""
    draws = rng.random((count, 7))
    draws[:, 2] = radii[0] * (radii[1] / radii[0]) ** draws[:, 2] ** 2
    return _blots(draws, texture("mottle", size, rng), rng.uniform(0.2, 0.8))


@kernel
def _blots(draws: np.ndarray, raggedness: np.ndarray, dark_share: float) -> np.ndarray:
    size = len(raggedness)
    picture = np.zeros((size, size), np.float32)
    for k in range(len(draws)):
        x, y, radius = size * draws[k, 0], size * draws[k, 1], draws[k, 2]
        cos, sin = np.cos(np.pi * draws[k, 3]), np.sin(np.pi * draws[k, 3])
        flatness, sharpness = 1 + 1.2 * draws[k, 4] ** 2, 1 / (1 + radius * draws[k, 5] ** 2)
        depth = (draws[k, 6] - dark_share) / max(dark_share, 1 - dark_share)
        reach = 1.7 * radius + 1
        for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, size)):
            for column in range(max(int(x - reach), 0), min(int(x + reach) + 1, size)):
                u, v = column - x, row - y
                gap = np.sqrt((cos * u + sin * v) ** 2 + (flatness * (cos * v - sin * u)) ** 2)
                edge = radius * (1 + 0.15 * raggedness[row, column])
                cover = min(max(0.5 + (edge - gap) * sharpness, 0), 1)
                picture[row, column] += cover * (depth - picture[row, column])
    return picture


def past_an_arc(size: int, radius: float, rng: np.random.Generator) -> np.ndarray:
    """Float32 (size, size): the signed distance from a circle that crosses the picture."""
    x, y, turn = (rng.random(3) * (size, size, 2 * np.pi)).tolist()
    steps = np.arange(size, dtype=np.float32)
    across, down = (
        steps - float(x + radius * np.cos(turn)),
        steps - float(y + radius * np.sin(turn)),
    )
    return np.sqrt(across**2 + down[:, None] ** 2) - radius


def edge(size: int, rng: np.random.Generator) -> np.ndarray:
    """(size, size), from 0 to 1: one side of a shadow, a stain or a light band."""
    distance = past_an_arc(size, log_uniform(rng, 15, 2000), rng)
    distance += texture("mottle", size, rng) * 3 * rng.random() ** 3
    if rng.random() < 0.25:
        distance = log_uniform(rng, 2, 25) - np.abs(distance)
    elif rng.random() < 0.5:
        distance = -distance
    return np.clip(0.5 + distance / log_uniform(rng, 1, 12), 0, 1)
