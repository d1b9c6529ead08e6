"""Labels are text, and masks are no photographs."""

import unicodedata
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl

MASK = np.zeros((16, 16), np.uint8)
MASK[4:8, 4:9] = 255


def save(path, pixels=None):
    Path("set", path).parent.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(list(path.encode())).integers(0, 256, (16, 16, 3), np.uint8)
    Image.fromarray(noise if pixels is None else pixels).save(f"set/{path}")


def opened(cells, header="label", **settings):
    rows = [f"image\t{header}"]
    for number in range(3 * len(cells)):
        save(f"{number}.png")
        rows.append(f"{number}.png\t{cells[number % len(cells)]}")
    Path("t.csv").write_text("\n".join(rows), "utf-8")
    return fl.PhotoData("set", size=16, table="t.csv", **settings)


@pytest.mark.parametrize(
    "labels",
    [
        ["crack", "no crack"],
        [
            f"{plant} {state}"
            for plant in ("Pepper", "Potato", "Tomato")
            for state in ("ill", "well")
        ],
        ["1.1", "1.10", "1.2"],
        ["+", "++", "=SUM(A1)", "@x"],
        ["shark, great white", "tench, Tinca"],
    ],
)
def test_a_label_is_its_whole_text_and_survives_samples_csv(labels):
    data = opened(labels, "labels")
    assert (data.classes, data.index.multi_label) == (labels, False)
    data.write_report(Path())
    assert fl.PhotoData("set", size=16, table="samples.csv").classes == labels


@pytest.mark.parametrize(
    ("cells", "multi_label", "classes"),
    [
        (["a", "b", ""], True, ["a", "b"]),
        (["a|b", "a", "c"], False, ["a", "a|b", "c"]),
        (["['spall, deep', 'rust']", "['rust']"], "auto", ["rust", "spall, deep"]),
    ],
)
def test_samples_csv_keeps_whether_a_picture_has_several_labels(cells, multi_label, classes):
    (data := opened(cells, multi_label=multi_label)).write_report(Path())
    again = fl.PhotoData("set", size=16, table="samples.csv")
    assert again.classes == data.classes == classes
    assert again.model_settings() == data.model_settings()


def test_a_mark_is_no_label_unless_it_may_be_a_class():
    data = opened(["cat", "dog", "?", "-", "NA"])
    assert (data.classes, len(data.index.left_out)) == (["cat", "dog"], 9)
    with pytest.raises(fl.InputError, match=r"data\.no_label=\[\]"):
        opened(["+", "-"])
    assert opened(["+", "-"], no_label=[]).classes == ["+", "-"]
    assert opened(["a", "b", "unsure"], no_label="unsure").classes == ["a", "b"]


def test_letter_case_is_asked_about():
    with pytest.raises(fl.InputError, match=r"data\.spellings=merge"):
        opened(["cat", "cat", "Cat", "dog"])
    assert opened(["cat", "cat", "Cat", "dog"], spellings="merge").classes == ["cat", "dog"]
    assert opened(["A", "a"], spellings="keep").classes == ["A", "a"]


def test_names_compare_in_one_unicode_form():
    assert opened(["caf\u00e9", "cafe\u0301", "tea"]).classes == ["caf\u00e9", "tea"]
    names = [f"\u00e9t\u00e9/d\u00e9j\u00e0_{number}.png" for number in range(8)]
    for name in names:
        save(unicodedata.normalize("NFD", name))
    Path("t.csv").write_text("".join(f"{x},{k % 2}\n" for k, x in enumerate(names)), "utf-8")
    assert len(fl.PhotoData("set", size=16, table="t.csv").index.samples) == 8


@pytest.mark.parametrize(
    ("picture", "mask"),
    [
        ("images/{}.png", "masks/{}.png"),
        ("Imgs/x{}.jpg", "Imgs/x{}.png"),
        ("scan ({}).png", "scan ({})_mask.png"),
        ("{}.png", "{}_tracing.bmp"),
        ("{}.png", "Ground Truth/{}.png"),
    ],
)
def test_masks_are_not_trained_on_as_photographs(picture, mask):
    for number in range(8):
        save(f"{'ab'[number % 2]}/{picture.format(number)}")
        save(f"{'ab'[number % 2]}/{mask.format(number)}", MASK)
    index = fl.PhotoData("set", size=16).index
    assert {s.picture[2:] for s in index.samples} == {picture.format(k) for k in range(8)}
    assert len(index.left_out) == 8


def test_photographs_of_masks_are_a_class():
    for number in range(4):
        save(f"mask/{number}.png"), save(f"bare/{number}.png")
    assert len(fl.PhotoData("set", size=16).index.samples) == 8


def test_a_set_for_segmentation_gives_no_classes():
    for number in range(4):
        save(f"images/{number}.png"), save(f"masks/{number}.png", MASK)
    with pytest.raises(fl.InputError, match="two or more classes"):
        fl.PhotoData("set", size=16)
