"""Training images at 224 px with everything on: on one core, and through the DataLoader."""

import itertools
import time

from support.yardsticks import scalar_picture, seconds

from fractal_lab.compiled import core_count
from fractal_lab.data.fractals import FractalData, FractalSceneData
from fractal_lab.formats.tables.writing import markdown

_RUN = 100


def through_loader(data: FractalData) -> float:
    """Images a second, once the workers are warm."""
    batches = iter(data.train_dataloader())
    for count in (40, 100):
        began = time.perf_counter()
        made = sum(len(images) for images, _ in itertools.islice(batches, count))
    return made / (time.perf_counter() - began)


def on_one_core(data: FractalData) -> float:
    """Seconds an image, once the classes are sampled and any cache is full."""
    samples = (data.train_set[index] for index in itertools.count())
    list(itertools.islice(samples, 2000))
    return seconds(lambda: [next(samples) is None for _ in range(_RUN)], 20) / _RUN


def main() -> None:
    rows = []
    for name, kind, cache in (
        ("multi-class", FractalData, 0),
        ("multi-class, cached", FractalData, 512),
        ("multi-instance, cached", FractalSceneData, 512),
    ):
        data = kind(cache=cache, workers=core_count())
        each = on_one_core(data)
        row = {"images": name, "ms on one core": 1e3 * each, "speed-up": scalar_picture() / each}
        rows.append({**row, f"a second, {core_count()} workers": round(through_loader(data))})
    print(markdown(rows))


if __name__ == "__main__":
    main()
