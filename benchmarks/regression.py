"""The share of coefficients within 0.1 on the thesis's pictures: mean, network and inversion.

usage: regression.py OUT MAPS [CHECKPOINT [PICTURES]]

CHECKPOINT may be `none`. Inverted codes are kept in OUT, so a second run goes on from them. A code
with too few maps is filled up with maps of zeros.
"""

import sys
from pathlib import Path

import numpy as np

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.measure.codes import TOLERANCES, share_within
from fractal_lab.records.makers import Graham

_THESIS = {2: (43.17, 67.96, 80.81, 87.92, 92.26), 4: (26.74, 49.52, 66.60, 78.10, 86.02)}
_TEST_SEED = 2024


def predicted(checkpoint: str, pictures: list[np.ndarray]) -> np.ndarray:
    import torch

    from fractal_lab.data.records import network_input
    from fractal_lab.models.loading import load_network

    network = load_network(checkpoint)
    images = np.stack([network_input(p * np.uint8(255), network.size, True) for p in pictures])
    return network(torch.from_numpy(images)).numpy()


def inverted(pictures: list[np.ndarray], maps: int, out: Path) -> np.ndarray:
    codes = np.zeros((len(pictures), maps, 2, 3))
    for number, (code, picture) in enumerate(zip(codes, pictures, strict=True)):
        if not (path := out / f"{maps}-{number}.json").exists():
            fl.invert(picture, maps=maps).system.save(path)
        found = fl.load(path).maps
        code[: len(found)] = found
        print(".", end="", file=sys.stderr, flush=True)
    return codes


def main(out: str, count: str, checkpoint: str = "none", tests: str = "100") -> None:
    maps = int(count)
    labels, pictures = zip(
        *(Graham(maps).record(_TEST_SEED, i) for i in range(int(tests))), strict=True
    )
    truth, quick = np.array(labels)["maps"], Graham(maps, 8, 40_000)
    answers = {
        "training mean": np.mean([quick.record(0, i)[0]["maps"] for i in range(5000)], axis=0)
    }
    answers["inversion"] = inverted(list(pictures), maps, Path(out))
    if checkpoint != "none":
        answers["network"] = predicted(checkpoint, list(pictures))
    rows = {
        name: [100 * share_within(a, truth, t) for t in TOLERANCES] for name, a in answers.items()
    }
    rows["thesis"] = list(_THESIS.get(maps, [np.nan] * 5))
    print(
        markdown(
            [
                {f"{maps} maps": name, **dict(zip(map(str, TOLERANCES), row, strict=True))}
                for name, row in rows.items()
            ]
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
