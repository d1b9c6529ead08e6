"""The Dice of scikit-image's ridge filters on a segmentation set, for dark structures.

usage: ridges.py ROOT [MASKS]

ROOT and MASKS are `data.root` and `data.masks` of `fractal-lab test`. Each filter sees the green
channel with any black surround filled in, and gets the scales and the threshold that are best on
these very pictures.
"""

import sys
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage
from skimage import filters

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown

SIGMAS = (1, 1.5, 2.2, 3.3, 5)
FILTERS = {
    "frangi": lambda grey, sigma: filters.frangi(grey, [sigma], gamma=0.5 / sigma**2),
    "meijering": lambda grey, sigma: filters.meijering(grey, [sigma]),
    "sato": lambda grey, sigma: filters.sato(grey, [sigma]),
}


def flattened(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The green channel less its local mean and over its deviation, and where it is lit."""
    lit = ndimage.binary_erosion(
        ndimage.binary_fill_holes(image.max(axis=2) > 25), iterations=4, border_value=1
    )
    nearest = ndimage.distance_transform_edt(~lit, return_distances=False, return_indices=True)
    grey = image[..., 1].astype(np.float32)[tuple(nearest)]
    grey -= ndimage.uniform_filter(grey, 41)
    return grey / grey[lit].std(), lit


def best_dice(scores: np.ndarray, truth: np.ndarray) -> float:
    edges = np.quantile(scores[::37], np.linspace(0.6, 0.999, 200))
    said, right = (
        np.histogram(each, [*edges, np.inf])[0][::-1].cumsum() for each in (scores, scores[truth])
    )
    return float(np.max(2 * right / (said + truth.sum())))


def main(root: str, masks: str = "auto") -> None:
    samples = fl.load_network("branches").test_data(root, {}, masks=masks).test_set
    cases, rows = [(*flattened(image), mask) for image, mask in samples], []
    truth = np.concatenate([mask[mask != 255] == 1 for *_, mask in cases])
    for name, response in FILTERS.items():
        by_sigma = [
            np.concatenate([(lit * response(grey, s))[mask != 255] for grey, lit, mask in cases])
            for s in SIGMAS
        ]
        trials = {
            SIGMAS[first : last + 1]: best_dice(np.max(by_sigma[first : last + 1], axis=0), truth)
            for first, last in combinations_with_replacement(range(len(SIGMAS)), 2)
        }
        sigmas = max(trials, key=trials.__getitem__)
        rows.append({"filter": name, "sigmas": str(sigmas), "dice": trials[sigmas]})
    print(f"{len(cases)} pictures\n{markdown(rows)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
