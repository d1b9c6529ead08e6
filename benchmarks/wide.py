"""Inverting pictures of many sorts, at default settings.

usage: wide.py make PICTURES [SEED [COUNT]]
       wide.py others PICTURES [SEED [COUNT]]    (none of which shows an attractor)
       wide.py trees PICTURES [SEED [COUNT]]     (all of which show a tree)
       fractal-lab invert PICTURES out=CODES
       wide.py score PICTURES CODES

A code is right if it has no more maps than the truth and the same attractor: an F-score of 0.98,
where a point counts if the other set has one within 0.75% of the shape's size. A Julia set is
right if c is within 0.005, and an L-system if it has that F-score at its depth and one deeper.
An L-system for a picture of an affine code is right if its lines have the attractor's F-score.
A tree is right if it has as many maps as the truth, and the F-score that an L-system needs.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.spatial import KDTree
from support import wide_trees
from support.wide_kinds import MARKS, is_right, lines_of, plane
from support.wide_others import NEAR_MISSES
from support.wide_pictures import OTHERS, make_case

from fractal_lab.formats.tables.writing import markdown
from fractal_lab.inverse.plain.forms import symmetries

_TOLERANCE, _LEAST_F = 0.0075, 0.98


def others(folder: str, seed: str = "0", count: str = "44") -> None:
    make(folder, seed, count, [*OTHERS, *NEAR_MISSES, *NEAR_MISSES])


def trees(folder: str, seed: str = "0", count: str = "100") -> None:
    make(folder, seed, count, ["tree"])


def make(folder: str, seed: str = "0", count: str = "100", sorts: Sequence[str] = ()) -> None:
    Path(folder, "truth").mkdir(parents=True, exist_ok=True)
    for index in range(int(count)):
        rng = np.random.default_rng([int(seed), index])
        other = sorts[index % len(sorts)] if sorts else None
        picture, choices, maps, frame, code = make_case(rng, other)
        (width, height), entries = picture.size, []
        frame = np.array([[2, 0, -width], [0, 2, -height], [0, 0, max(picture.size)]]) @ frame
        for one in () if maps is None else maps:
            placed = frame @ np.vstack([one, [0, 0, 1]]) @ np.linalg.inv(frame)
            entries.append({"matrix": placed[:2, :2].tolist(), "offset": placed[:2, 2].tolist()})
        if choices["system"] == "tree":
            code = wide_trees.in_frame(code, frame)
            entries = code["maps"]
        truth = json.dumps({"maps": entries, "code": code, "choices": choices})
        Path(folder, "truth", f"{index:03d}.json").write_text(truth)
        if choices["file"] == "jpg":
            white = Image.new("RGBA", picture.size, "white")
            picture = Image.alpha_composite(white, picture.convert("RGBA")).convert("RGB")
        picture.save(Path(folder, f"{index:03d}.{choices['file']}"), quality=80)


def maps_in(path: Path) -> np.ndarray:
    entries = json.loads(path.read_text())["maps"]
    return np.reshape([np.column_stack([e["matrix"], e["offset"]]) for e in entries], (-1, 2, 3))


def filled(maps: np.ndarray, cell: float) -> np.ndarray:
    """A point of the attractor in each cell that it meets, whatever the probabilities."""
    fixed = np.linalg.pinv(np.eye(2) - maps[:, :, :2]) @ maps[:, :, 2:]
    new, side = fixed[:, :, 0], int(8 / cell) + 1
    seen, kept = np.zeros(side * side, bool), [np.empty((0, 2))]
    while len(new := new[np.abs(new).max(axis=1) < 4]):
        cells, first = np.unique(((new + 4) / cell).astype(int) @ [side, 1], return_index=True)
        kept.append(new[first[~seen[cells]]])
        seen[cells] = True
        new = np.concatenate([kept[-1] @ one[:, :2].T + one[:, 2] for one in maps])
    return np.concatenate(kept)


def agreement(truth: np.ndarray, result: Path) -> float:
    """The F-score between the attractor of the true maps and what a code of as few maps draws."""
    reach = _TOLERANCE * np.ptp(filled(truth, 0.01), axis=0).max()
    code, first, second = json.loads(result.read_text()), filled(truth, reach / 4), np.zeros((0, 2))
    if "rules" in code:
        lines, view = lines_of(code), np.array(code["view"])
        points = lines[:, :1] + np.linspace(0, 1, 2 + 100_000 // len(lines)) * np.diff(lines)
        second = plane(points.ravel()) @ view[:, :2].T + view[:, 2]
    elif code["format"] == "fractal-lab/ifs" and len(found := maps_in(result)) <= len(truth):
        second = filled(found, reach / 4)
    if not len(second):
        return 0.0
    recall, precision = (
        np.isfinite(KDTree(a).query(b, distance_upper_bound=reach)[0]).mean()
        for a, b in ((second, first), (first, second))
    )
    return float(2 * recall * precision / (recall + precision + 1e-12))


def errors_in_deviations(truth: Path, result: Path) -> np.ndarray:
    """How many of its stated deviations each number of a right code is from the truth."""
    code = json.loads(truth.read_text())["code"]
    found = json.loads((result / "code.json").read_text())
    stated = json.loads((result / "metrics.json").read_text())["uncertainty"]
    if "c" in found:
        return np.abs(np.abs(found["c"]) - np.abs(code["c"])) / stated["c"]
    if "rules" in found:  # a grammar may take two turns for one
        is_like = code and abs(found["angle"] / code["angle"] - 1) < 0.2
        return np.abs([found["angle"] - code["angle"]] if is_like else []) / stated["angle"]
    true, maps = maps_in(truth), maps_in(result / "code.json")
    deviations = np.array([np.column_stack([each["matrix"], each["offset"]]) for each in stated])
    forms = (true[:, None] @ symmetries(true)).reshape(-1, 2, 3)
    gaps = np.abs(maps[:, None] - forms)
    nearest = gaps.max(axis=(2, 3)).argmin(axis=1)
    return (gaps[np.arange(len(maps)), nearest] / deviations).ravel()


def judged(truth: Path, result: Path) -> dict[str, bool]:
    """What became of one picture. One that has no result counts as not right."""
    maps, code, right, is_claimed = (
        maps_in(truth),
        json.loads(truth.read_text()).get("code"),
        False,
        False,
    )
    if (path := result / "code.json").exists():
        if code and "trunk" in code:
            right = wide_trees.agreement(code, json.loads(path.read_text())) >= _LEAST_F
        elif code:
            right = is_right(code, json.loads(path.read_text()))
        elif len(maps):
            right = agreement(maps, path) >= _LEAST_F
        is_claimed = json.loads((result / "metrics.json").read_text())["verdict"] == "recovered"
    return {
        "pictures": True,
        "right": right,
        "and called recovered": right and is_claimed,
        "false claims": is_claimed and not right,
    }


def score(folder: str, codes: str) -> None:
    groups = defaultdict(list)
    errors, seconds = [np.zeros(0)], 0.0
    for truth in sorted(Path(folder, "truth").glob("*.json")):
        outcome, choices = (
            judged(truth, Path(codes, truth.stem)),
            json.loads(truth.read_text())["choices"],
        )
        result = Path(codes, truth.stem)
        if (result / "metrics.json").exists():
            seconds += json.loads((result / "metrics.json").read_text())["seconds"]
        if outcome["and called recovered"]:
            errors.append(errors_in_deviations(truth, result))
        if choices["size"] != "thumbnail" and choices["marks"] != "blurred":
            groups["~ all but thumbnails and blurs"].append(outcome)
        groups["~ all"].append(outcome)
        if choices["system"] == "none":
            groups["~ no attractor"].append(outcome)
            continue
        if choices["system"] in (*MARKS, "tree"):
            for name in (f"~ {choices['system']}", f"{choices['system']}: {choices['marks']}"):
                groups[name].append(outcome)
            continue
        for name in ["~ all attractors", *(f"{key}: {value}" for key, value in choices.items())]:
            groups[name].append(outcome)
    rows = [
        {"choice": name.lstrip("~ "), **{key: sum(each[key] for each in own) for key in own[0]}}
        for name, own in sorted(groups.items())
    ]
    print(markdown(rows))
    within = np.concatenate(errors) <= 3
    print(f"{within.sum()} of {len(within)} numbers of right claims lie within three deviations.")
    print(f"The inversions took {seconds:.0f} s.")


if __name__ == "__main__":
    {"make": make, "others": others, "trees": trees, "score": score}[sys.argv[1]](*sys.argv[2:])
