"""Data sets whose labels are in a table, and what a run says of any data set."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl

NAMES = ["cat", "dog", "golden retriever"]
ROWS = [(f"{number:03d}", NAMES[number % 3]) for number in range(1, 13)]


def paint(path, level, size=(16, 16)):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", size, (level,) * 3).save(path)


@pytest.fixture(autouse=True)
def pictures():
    """Picture K is grey at the level K. The test's pictures have the same names."""
    for number in range(1, 13):
        paint(f"set/train_images/{number:03d}.png", number)
        paint(f"set/test_images/{number:03d}.png", 100 + number)


def read(text, encoding="utf-8", **settings):
    Path("set/train.csv").write_bytes(text.encode(encoding))
    return fl.PhotoData("set", size=16, table="train.csv", **settings)


def lines(form, rows=ROWS):
    return "".join(form.format(*row, k=k, n=int(row[0])) + "\n" for k, row in enumerate(rows))


def seen(data, *sets):
    """The labels of each picture, by its level."""
    sets = sets or (data.train_set, data.val_set)
    return {int(image[0, 0, 0]): data.caption(target) for each in sets for image, target in each}


def said(data):
    return "\n".join(data.describe())


ONE_HOT = [(id_, *(int(name == each) for each in NAMES)) for id_, name in ROWS]


@pytest.mark.parametrize(
    "text",
    [
        "id,breed\n" + lines("{},{}"),
        lines("{}.png,{}"),
        "label;file\r\n" + lines("{1};train_images\\{0}.png\r"),
        ",image_id,label,width\n" + lines("{k},{},{},16"),
        "sep=;\nMy pets;\n\nid;breed\n" + lines("{n};{1}") + "Total;\n",
        "# exported today\npath\tclass\n" + lines("/kaggle/input/train_images/{}.png\t{}"),
        lines('{}.png   "{}"'),
        '"Id", "Class"\n' + lines('"{}.jpg", "{}"'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_is_read_however_it_was_saved(text, encoding):
    data = read(text, encoding)
    assert data.classes == NAMES
    assert seen(data) == {int(id_): name for id_, name in ROWS}


def test_numbers_as_labels_are_not_taken_for_pictures_and_sort_by_size():
    rows = [(id_, ["2", "10.0", "1", "10"][int(id_) % 4]) for id_, _ in ROWS]
    data = read("grade,id\n" + lines("{1},{n}", rows), spellings="merge")
    assert data.classes == ["1", "2", "10.0"]
    assert [seen(data)[k] for k in (1, 2, 3, 4)] == ["10.0", "1", "10.0", "2"]


def test_every_row_column_and_file_is_used_or_reported():
    text = "id,label,age\n" + lines("{},{},3", ROWS[:10]) + "011,,4\n099,cat,5\n"
    data = read(text)
    assert len(seen(data)) == 10
    for words in ("column 'age'", "(no such picture): line 13: 099"):
        assert words in said(data)
    assert "Left out 14 (no label" in said(data)
    assert data.index.left_out["train_images/011.png"] == "no label"


def test_a_first_row_whose_picture_is_missing_is_no_header():
    assert "(no such picture): line 1: 777" in said(read("777,cat\n" + lines("{},{}")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,breed,colour\n" + lines("{},{},red"), "data.columns.label=breed"),
        ("id,label\n" + lines("{},{}") + "001,tench, Tinca\n", "line 14: more cells"),
        ("id,label,split\n" + lines("{},{},holdout"), "'holdout' in column 'split'"),
        ("id,label,age\n" + lines("{},,{k}"), "'label' is empty"),
        ("id,label\n" + lines("x{},{}"), "name no picture"),
        ("id,label\n" + lines("{},cat"), "1 different labels"),
        ("id,label\n" + lines("other/{}.png,{}"), "name no picture"),
    ],
)
def test_what_cannot_be_told_is_refused(text, cause):
    with pytest.raises(fl.InputError, match=cause):
        read(text)


def test_columns_of_0_and_1_are_classes_only_if_the_user_says_so():
    text = f"id,{','.join(NAMES)}\n" + lines("{},{},{},{}", ONE_HOT)
    with pytest.raises(fl.InputError, match=r"data\.columns\.label=\[2,3,4\]"):
        read(text)
    assert seen(read(text, columns={"label": [2, 3, 4]})) == {int(k): name for k, name in ROWS}


def test_the_user_names_columns_by_name_or_number():
    text = "id,breed,colour\n" + lines("{},{},red")
    assert read(text, columns={"label": "Breed"}).classes == NAMES
    assert read(text, columns={"label": 2}).classes == NAMES


def test_a_split_column_divides_the_rows_and_chooses_among_folders():
    rows = [(*row, ["train", "Valid", "test"][k // 4]) for k, row in enumerate(ROWS)]
    shutil.rmtree("set/test_images/")
    shutil.copytree("set/train_images", "set/val_images")
    for number in range(9, 13):
        paint(f"set/test_images/{number:03d}.png", 100 + number)
    data = read("id,label,split\n" + lines("{},{},{}", rows) + "Total,12,\n")
    levels = [sorted(seen(data, each)) for each in (data.train_set, data.val_set, data.test_set)]
    assert levels == [[1, 2, 3, 4], [5, 6, 7, 8], [109, 110, 111, 112]]


@pytest.mark.parametrize("seed", range(5))
def test_a_group_stays_on_one_side(seed):
    owners = np.random.default_rng(seed).permutation(12) // 2
    rows = [(*row, f"p{owner}") for row, owner in zip(ROWS, owners, strict=True)]
    data = read("id,label,patient_id\n" + lines("{},{},{}", rows), val_share=0.34)
    train, val = ({owners[k - 1] for k in seen(data, s)} for s in (data.train_set, data.val_set))
    assert (len(train | val), bool(val), train & val) == (6, True, set())


TAGS = [("a", "b"), ("a",), ("b", "c"), ("c",), ("a", "c"), ()] * 2


@pytest.mark.parametrize("form", ["|".join, " ".join, ", ".join, lambda tags: str(list(tags))])
def test_several_labels_in_a_cell(form):
    rows = [(id_, form(tags)) for (id_, _), tags in zip(ROWS, TAGS, strict=True)]
    text = "id,kind\n" + lines('{},"{}"', rows)
    if form(["a", "b"]) in ("a b", "a, b"):
        with pytest.raises(fl.InputError, match=r"data\.multi_label=true"):
            read(text)
    data = read(text, multi_label=True if form(["a", "b"]) in ("a b", "a, b") else "auto")
    assert data.model_settings()["multi_label"]
    assert seen(data) == {k: "|".join(tags) or "none" for k, tags in enumerate(TAGS, 1)}


def test_a_picture_in_several_rows_is_asked_about_or_gets_all_their_labels():
    text = lines("{},{}") + "001,cat\n"
    with pytest.raises(fl.InputError, match=r"line 13.*data\.multi_label"):
        read(text)
    assert seen(read(text, multi_label=True))[1] == "cat|dog"


def test_several_labels_are_learnt_tested_and_predicted(cli, tune, results, rng):
    rows = []
    for number in range(48):
        present = [number % 2, number // 2 % 2, number // 4 % 2]
        pixels = (rng.integers(0, 60, (32, 32, 3)) + 180 * np.array(present)).astype(np.uint8)
        Image.fromarray(pixels).save(f"set/x{number}.png")
        rows.append(f"x{number},{','.join(map(str, present))}\n")
    Path("colours.csv").write_text("id,red,green,blue\n" + "".join(rows))
    words = ["data.root=set", "data.table=colours.csv", "data.columns.label=[red,green,blue]"]
    words += [*tune, "trainer.max_epochs=6", "out=run"]
    cli(
        "train", "experiment=finetune", *words, "model.lr=0.01", "metric=val/map", "model.mixup=0.1"
    )
    assert results.metrics("run")["val/map"] > 0.95
    cli("test", "run/checkpoints/last.ckpt", "data.root=set", "data.workers=0", "out=tested")
    tested = results.metrics("tested")
    assert tested["test/map"] == results.metrics("run")["val/map"]
    cli("predict", "set/x5.png", "checkpoint=run/checkpoints/last.ckpt", "out=said")
    assert results.table("said/predictions.csv")[0]["labels"] == "blue|red"


def test_a_table_of_masks(masks):
    Path("t.csv").write_text("truth,photo\n" + "".join(f"{k}.png,{k}.jpg\n" for k in range(15)))
    data = fl.MaskData(str(masks), size=40, table="t.csv", columns={"mask": "truth"})
    assert len(data.train_set) + len(data.val_set) == 15
    for image, mask in data.val_set:
        assert np.mean((image.mean(axis=2) > 110) == mask) > 0.95


def test_a_competitions_folders_are_no_classes():
    Path("set/train.csv").write_text(lines("{},{}"))
    with pytest.raises(fl.InputError, match=r"named like splits.*data\.table=train\.csv"):
        fl.PhotoData("set")
    assert fl.PhotoData("set", check_names=False).classes == ["test_images", "train_images"]


def test_a_test_folder_without_labels_is_left_out(photos):
    shutil.copytree(photos, "contest/train")
    shutil.copytree(photos / "red", "contest/test")
    data = fl.PhotoData("contest")
    assert (len(data.test_set), "Left out 10 (no label" in said(data)) == (0, True)


def test_a_test_names_the_files_that_it_leaves_out(photos):
    paint("photos/stray.png", 0)
    task = fl.Classifier(size=16, classes=["blue", "red"], backbone="compact")
    assert "(no label): stray.png" in said(task.test_data("photos", {}))


def test_classes_that_only_sound_like_splits_pass():
    names = ["bullet train", "cat", "dog", "test tube", "train"]
    for number, name in enumerate(names * 2):
        paint(f"things/{name}/{number}.png", number)
    assert fl.PhotoData("things").classes == names


@pytest.mark.parametrize(("resize", "share"), [("crop", 0), ("fit", 1 / 8), ("pad", 1 / 32)])
def test_the_whole_picture_keeps_what_lies_at_its_end(resize, share):
    pixels = np.zeros((32, 128, 3), np.uint8)
    pixels[:, :16] = 255
    for number, name in enumerate(("a/1", "a/2", "b/1", "b/2")):
        pixels[0, 64] = number
        Path("long", name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(f"long/{name}.png")
    data = fl.PhotoData("long", size=32, resize=resize, crop=1, flip=False)
    for image, _ in (data.val_set[0], data.train_set[0]):
        assert np.mean(image > 160) == pytest.approx(share)


def test_a_stack_is_read_page_by_page(cli, checkpoint, results):
    shades = {"dark": range(0, 100, 20), "light": range(150, 250, 20)}
    for name, levels in shades.items():
        first, *rest = (Image.new("L", (32, 32), level) for level in levels)
        Path("stacks", name).mkdir(parents=True)
        first.save(f"stacks/{name}/all.tif", save_all=True, append_images=rest)
    data = fl.PhotoData("stacks", size=16, val_share=0, workers=1)
    ((images, _),) = data.train_dataloader()
    assert sorted(images[:, 0, 0, 0].tolist()) == [*shades["dark"], *shades["light"]]
    cli("predict", "stacks/dark/all.tif", f"checkpoint={checkpoint}", "out=said")
    rows = results.table("said/predictions.csv")
    assert [row["picture"] for row in rows] == [f"all.tif [{k}]" for k in range(1, 6)]
    assert len({row["chance_1"] for row in rows}) > 1


def test_a_stack_of_masks_goes_with_its_stack_of_images():
    for folder, levels in (("images", range(4)), ("masks", [0, 255, 0, 255])):
        first, *rest = (Image.new("L", (16, 16), level) for level in levels)
        Path("volume", folder).mkdir(parents=True)
        first.save(f"volume/{folder}/a.tif", save_all=True, append_images=rest)
    data = fl.MaskData("volume", size=16, foreground="light")
    pairs = sorted((image.max(), mask.max()) for image, mask in [*data.train_set, *data.val_set])
    assert pairs == [(0, 0), (1, 1), (2, 0), (3, 1)]


def test_the_balanced_sampler_draws_each_class_as_often():
    data = read(
        lines("{},{}", [(id_, "rare" if id_ < "003" else "usual") for id_, _ in ROWS]),
        sampler="balanced",
    )
    keys = data.train_dataloader().sampler
    labels = [
        data.train_set[key][1] for epoch in range(40) for key in keys.set_epoch(epoch) or keys
    ]
    assert np.mean(labels) == pytest.approx(0.5, abs=0.08)
    assert "unbalanced" in said(data)
