"""That a split cannot leak, and that `test` never scores what was trained on."""

import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from PIL import Image

import fractal_lab as fl
from fractal_lab.data.index.samples import Index, Sample
from fractal_lab.data.index.split import split_index

pytestmark = pytest.mark.slow

LAYOUTS = ["classes", "divided", "label table", "two folders", "one folder", "mask table"]


def noise(seed, side=16):
    return np.random.default_rng(seed).integers(0, 256, (side, side, 3), np.uint8)


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)


@dataclass
class Picture:
    """What is true of a file, whatever the index makes of it."""

    name: str
    content: int
    patient: str
    video: str

    @property
    def pages(self):
        return 3 if self.content % 5 == 0 else 1

    @property
    def label(self):
        return "abc"[self.content % 3]


class DataSet:
    """Random pictures with copies, stacks, patients and videos, written in one layout."""

    def __init__(self, layout, rng):
        self.layout, self.rng, self.count = layout, rng, 0
        self.has_masks = layout in LAYOUTS[3:]
        self.pictures = []
        for _ in range(45):
            self.add()

    def new_name(self):
        self.count += 1
        return "".join(self.rng.choice(list("bcdfghk"), 6)) + str(self.count)

    def add(self):
        rng, name = self.rng, self.new_name()
        is_copy = self.pictures and rng.random() < 0.15
        content = rng.choice(self.pictures).content if is_copy else 1000 * self.count + self.count
        owners = [f"{x}{rng.integers(40)}" if rng.random() < 0.4 else "" for x in "pv"]
        self.pictures.append(
            Picture(name, content, *(owners if "table" in self.layout else ["", ""]))
        )

    def change(self):
        for _ in range(5):
            self.pictures.pop(self.rng.integers(len(self.pictures)))
            self.rng.choice(self.pictures).name = self.new_name()
            self.add()

    def paths(self, picture):
        file = picture.name + (".tif" if picture.pages > 1 else ".png")
        split = "test" if sum(picture.name.encode()) % 4 == 0 else "train"
        return {
            "classes": (f"{picture.label}/{file}", ""),
            "divided": (f"{split}/{picture.label}/{file}", ""),
            "label table": (file, ""),
            "one folder": (file, file.replace(".", "_mask.")),
        }.get(self.layout, (f"images/{file}", f"masks/{file}"))

    def write(self, root):
        rows = [f"file,{'mask' if self.has_masks else 'label'},patient_no,video"]
        for picture in self.pictures:
            path, mask = self.paths(picture)
            pages = np.stack([noise(picture.content + page) for page in range(picture.pages)])
            masks = np.zeros(pages.shape[:3], np.uint8)
            masks[:, 4:8, 4:8] = 255
            for name, stack in ((path, pages), (mask, masks))[: 1 + self.has_masks]:
                first, *rest = map(Image.fromarray, stack)
                Path(root, name).parent.mkdir(parents=True, exist_ok=True)
                first.save(Path(root, name), save_all=bool(rest), append_images=rest)
            rows.append(f"{path},{mask or picture.label},{picture.patient},{picture.video}")
        Path(root, "notes.txt").write_text("\n".join(rows))
        save(f"{root}/stray.png", noise(0))

    def opened(self, root, **settings):
        kind = fl.MaskData if self.has_masks else fl.PhotoData
        return kind(
            root, size=16, table="notes.txt" if "table" in self.layout else None, **settings
        )

    def ties(self, samples):
        """All that the pictures of these `samples` must not share with another side."""
        by_path = {self.paths(picture)[0]: picture for picture in self.pictures}
        pictures = [by_path[sample.picture] for sample in samples]
        return {tie for p in pictures for tie in (p.content, p.patient, p.video) if tie}


def check_accounts(index, root):
    files = {p.relative_to(root).as_posix() for p in Path(root).rglob("*") if p.is_file()}
    listed = {name for sample in index.samples for name in (sample.picture, sample.mask)}
    assert files - listed - set(index.left_out) <= {"notes.txt"}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_nothing_leaks_as_files_come_go_and_move(layout, seed):
    data_set = DataSet(layout, np.random.default_rng(seed))
    data_set.write("set")
    data = data_set.opened("set", **({"folds": 3, "fold": seed % 3} if seed % 2 else {}))
    train, val, test = (data_set.ties(data.index.of(x)) for x in ("train", "val", "test"))
    assert (bool(val), train & val, train & test, val & test) == (True, set(), set(), set())
    assert len(data.index.samples) == sum(picture.pages for picture in data_set.pictures)
    assert all(sample.split or sample.reason for sample in data.index.samples)
    check_accounts(data.index, "set")
    task = fl.Segmenter if data_set.has_masks else fl.Classifier
    network = task(**data.model_settings(), backbone="slim")
    for root in ("moved", "moved again"):
        data_set.change()
        shutil.rmtree("set", ignore_errors=True)
        data_set.write(root)
        tested = network.test_data(root, data.origin)
        assert len(tested.test_set) == len(tested.index.of("test")) > 0
        assert not train & data_set.ties(tested.index.of("test"))
        check_accounts(tested.index, root)


def sides(labels, **settings):
    """The split of samples that are named by their numbers."""
    samples = [Sample(str(k), (label,), group=str(k)) for k, label in labels.items()]
    split_index(
        Index(Path(), samples, sorted(set(labels.values()))), **{"val_share": 0.2, **settings}
    )
    return {int(sample.picture): sample.split for sample in samples}


def test_a_pictures_side_does_not_depend_on_the_others(rng):
    labels = {number: "ab"[number % 2] for number in range(2000)}
    whole = sides(labels)
    for _ in range(10):
        some = {k: label for k, label in labels.items() if rng.random() < 0.6}
        assert sides(some).items() <= whole.items()


@pytest.mark.parametrize("count", [2, 3, 5, 10, 30])
def test_a_small_class_is_on_both_sides_and_one_more_picture_moves_at_most_one(count):
    labels = {number: f"c{number // count}" for number in range(40 * count)}
    before = sides(labels)
    held_out = Counter(labels[k] for k, side in before.items() if side == "val")
    assert len(held_out) == 40
    assert np.floor(count * 0.4 / 3) <= min(held_out.values())
    assert max(held_out.values()) <= min(count - 1, np.ceil(count * 0.8 / 3))
    for number in range(40):
        assert len(before.items() - sides(labels | {-1 - number: f"c{number}"}).items()) <= 1


@pytest.mark.parametrize("count", [5, 6, 7, 12, 100])
def test_the_folds_hold_each_picture_out_once(count):
    labels = {number: "ab"[number % 2] for number in range(count)}
    folds = [sides(labels, folds=5, fold=fold) for fold in range(5)]
    held_out = [[k for k, side in fold.items() if side == "val"] for fold in folds]
    assert sorted(k for fold in held_out for k in fold) == list(labels)
    assert all(count / 10 <= len(fold) <= count / 5 * 1.4 + 1 for fold in held_out)


def table(header, line, count=24):
    for number in range(count):
        save(f"set/im{number}.png", noise(number))
    Path("t.csv").write_text("\n".join([header, *map(line, range(count))]))


def groups(**settings):
    return len({s.group for s in fl.PhotoData("set", size=16, **settings).index.samples})


@pytest.mark.parametrize("name", ["patient_no", "Subject ID", "case", "VideoName"])
def test_a_column_of_owners_ties_rows_behind_a_narrower_one(name):
    table(f"image,lesion_id,{name},label", lambda k: f"im{k}.png,L{k},P{k // 3},{'ab'[k // 3 % 2]}")
    assert groups(table="t.csv") == 8


def test_a_column_that_repeats_is_asked_about():
    table("image,label,hen", lambda k: f"im{k}.png,{'ab'[k // 3 % 2]},H{k // 3}")
    with pytest.raises(fl.InputError, match=r"data\.columns\.group=\[hen\]"):
        groups(table="t.csv")
    assert groups(table="t.csv", columns={"group": "hen"}) == 8
    assert groups(table="t.csv", columns={"group": []}) == 24


def test_the_rows_of_one_files_boxes_are_one_sample():
    table("filename,class,xmin,ymin", lambda k: f"im{k // 3}.png,{'ab'[k // 3 % 2]},{k % 7},{k}")
    data = fl.PhotoData("set", size=16, table="t.csv")
    assert len(data.train_set) + len(data.val_set) == 8


def test_paths_name_owners_or_are_asked_about():
    for number in range(24):
        save(f"set/{'ab'[number // 12]}/hen{number // 3}/{number}.png", noise(number))
    with pytest.raises(fl.InputError, match=r"data\.groups=folder"):
        groups()
    assert (groups(groups="folder"), groups(groups=r"hen(\d+)"), groups(groups=False)) == (8, 8, 24)
    for folder in list(Path("set").glob("*/*")):
        folder.rename(folder.with_name(folder.name.replace("hen", "Patient_")))
    assert groups() == 8


@pytest.mark.parametrize(
    ("pattern", "setting"),
    [
        ("video{video}_patient{owner}_{k}.png", "auto"),
        ("LeftPatient_id_{owner}_{k}.png", "auto"),
        ("mouse{owner}/day{video}/{k}.png", "folder"),
        ("TCGA_{letter}_{owner}/{k}.png", "folder"),
    ],
)
def test_the_widest_owner_in_a_path_ties_it(pattern, setting):
    for k in range(24):
        name = pattern.format(k=k, owner=k // 4, video=k % 2, letter="CDEFGH"[k // 4])
        save(f"set/{'ab'[k // 12]}/{name}", noise(k))
    if setting == "folder":
        with pytest.raises(fl.InputError, match=r"data\.groups=folder"):
            groups()
    assert groups(groups=setting) == 6


def test_splits_may_lie_within_the_classes():
    for k in range(24):
        save(f"set/{'ab'[k % 2]}/{['train', 'test'][k >= 20]}/{k}.png", noise(k))
    assert len(fl.PhotoData("set", size=16).test_set) == 4


@pytest.mark.parametrize(("then", "now"), [("mouse", "mouse"), ("patient_id", "Patient")])
def test_new_pictures_of_a_trained_owner_are_not_scored(then, now):
    table(f"image,label,{then}", lambda k: f"im{k}.png,{k // 3 % 2},{k // 3}")
    chosen = {"group": "mouse"} if then == "mouse" else None
    data = fl.PhotoData("set", size=16, table="t.csv", columns=chosen)
    for k in range(8):
        save(f"set/new{k}.png", noise(100 + k))
    Path("u.csv").write_text(
        f"image,label,{now}\n" + "".join(f"new{k}.png,{k % 2},0{k}\n" for k in range(8))
    )
    network = fl.Classifier(**data.model_settings(), backbone="compact")
    assert (
        len(network.test_data("set", data.origin, table="u.csv").test_set) == len(data.val_set) / 3
    )


def test_a_patient_in_two_given_splits_is_refused():
    table(
        "image,label,patient,split",
        lambda k: f"im{k}.png,{k % 2},{k // 3},{['train', 'test'][k > 9]}",
    )
    with pytest.raises(fl.InputError, match="patient=3 is in both test and train"):
        groups(table="t.csv")


def test_large_files_that_differ_in_one_pixel_are_no_copies():
    def blank(number):
        pixels = np.zeros((200, 200), np.uint8)
        pixels[50, number] = 255
        return pixels

    for number in range(12):
        save(f"set/{'ab'[number % 2]}/{number}.bmp", blank(number))
    shutil.copy("set/a/0.bmp", "set/a/copy.bmp")
    data = fl.PhotoData("set", size=16)
    assert len({sample.group for sample in data.index.samples}) == 12
    save("new/a/new.bmp", blank(99))
    save(
        "new/b/old.bmp", np.asarray(Image.open(data.index.path(data.index.of("train")[0].picture)))
    )
    network = fl.Classifier(**data.model_settings(), backbone="compact")
    assert [s.picture for s in network.test_data("new", data.origin).index.of("test")] == [
        "a/new.bmp"
    ]


def names_in(results, path, *splits):
    return {row["picture"] for row in results.table(path) if row.get("split", "") in ("", *splits)}


def test_the_command_scores_only_what_was_not_trained_on(cli, refused, photos, tune, results):
    cli("train", "experiment=finetune", "data.root=photos", *tune, "out=run")
    cli("export", "run/checkpoints/last.ckpt", "out=net.safetensors")
    trained, held_out = (names_in(results, "run/samples.csv", x) for x in ("train", "val"))
    save("photos/red/new.png", noise(0))
    Path("photos", min(trained)).rename(Path("photos", min(trained)).with_stem("renamed"))
    photos.rename("moved")
    for number, network in enumerate(["run/checkpoints/last.ckpt", "net.safetensors"]):
        cli("test", network, "data.root=moved", "data.workers=0", f"out={number}")
        assert names_in(results, f"{number}/scores.csv") == held_out | {"red/new.png"}
    correct = [int(row["correct"]) for row in results.table("0/scores.csv")]
    assert np.mean(correct) == pytest.approx(results.metrics("0")["test/accuracy"])
    for name in (*held_out, "red/new.png"):
        Path("moved", name).unlink()
    assert "data.split=all" in refused("test", "net.safetensors", "data.root=moved")
    cli("test", "net.safetensors", "data.root=moved", "data.split=all", "data.workers=0", "out=all")
    assert results.metrics("all")["images"] == len(trained)


def test_a_run_does_not_score_what_its_first_weights_were_trained_on(cli, photos, tune, results):
    words = ["train", "experiment=finetune", "data.root=photos", *tune]
    cli(*words, "data.val_share=0.2", "out=first")
    cli(*words, "data.val_share=0.6", "model.pretrained=first/checkpoints/last.ckpt", "out=second")
    cli("test", "second/checkpoints/last.ckpt", "data.root=photos", "data.workers=0", "out=tested")
    held_out = names_in(results, "first/samples.csv", "val")
    assert names_in(results, "second/samples.csv", "val") == held_out
    assert names_in(results, "tested/scores.csv") == held_out


def test_best_is_never_chosen_on_the_test_split(cli, tune, results):
    for number in range(30):
        save(
            f"set/{['train', 'test'][number >= 24]}/{'ab'[number % 2]}/{number}.png", noise(number)
        )
    words = ["train", "experiment=finetune", "data.root=set", *tune]
    cli(*words, "out=run")
    assert {name[:5] for name in names_in(results, "run/samples.csv", "val")} == {"train"}
    assert {"best/val/accuracy", "test/accuracy"} <= results.metrics("run").keys()
    cli(*words, "data.val_share=0", "out=all")
    assert not [name for name in results.metrics("all") if "val/" in name]
    assert "test/accuracy" in results.metrics("all")
    assert results.checkpoint("all", "best")["global_step"] == results.metrics("all")["steps"] == 6


@pytest.mark.parametrize("layout", ["divided", "label table", "two folders"])
def test_a_run_that_is_given_anothers_samples_has_its_batches(layout):
    data_set = DataSet(layout, np.random.default_rng(7))
    data_set.write("set")
    settings = {"batch_size": 4, "workers": 0}
    if data_set.has_masks:
        settings["patches"] = 16
    first = data_set.opened("set", labels=20, **settings)
    first.write_report(Path())
    second = type(first)("set", size=16, table="samples.csv", **settings)
    second.index.write(Path("again.csv"))
    assert Path("again.csv").read_bytes() == Path("samples.csv").read_bytes()
    assert second.model_settings() == first.model_settings()
    for loader in ("train_dataloader", "val_dataloader"):
        batches, again = (list(getattr(data, loader)()) for data in (first, second))
        assert batches
        torch.testing.assert_close(again, batches, rtol=0, atol=0)


def test_a_sweep_over_the_folds_gives_their_mean(cli, photos, tune, results):
    words = ["experiment=finetune", "data.root=photos", *tune, "data.folds=2", "data.fold=0,1"]
    cli("train", "-m", *words, "out=sweep")
    losses = [results.metrics(f"sweep/{fold}")["val/loss"] for fold in range(2)]
    (row,) = results.table("sweep/means.csv")
    found = float(row["val/loss mean"]), float(row["val/loss std"])
    assert found == pytest.approx((np.mean(losses), np.std(losses, ddof=1)))


def test_a_run_may_write_into_its_own_data(cli, photos, tune, monkeypatch):
    monkeypatch.chdir(photos)
    cli("train", "experiment=finetune", "data.root=.", *tune, "out=run")
    fl.PhotoData(".").index.write(Path("again.csv"))
    assert Path("again.csv").read_bytes() == Path("run/samples.csv").read_bytes()


def test_a_stopped_run_refuses_other_pictures(cli, ends, photos, tune, witness):
    words = ["train", "experiment=finetune", "data.root=photos", *tune, "trainer.max_epochs=2"]
    words += ["out=run", "resume=true"]
    assert ends(*words, "+callbacks.stop={_target_:witness.Signal,batch:5}")[0] == 143
    before = Path("photos/red/0.png").read_bytes()
    save("photos/red/0.png", noise(0))
    assert "not those that the run began with" in ends(*words)[1]
    Path("photos/red/0.png").write_bytes(before)
    cli(*words)


def test_a_trainer_of_ones_own_does_not_test_on_trained_pictures(photos):
    data = fl.PhotoData("photos", size=16, batch_size=4, workers=0)
    network = fl.Classifier(**data.model_settings(), backbone="compact")
    trainer = pl.Trainer(max_epochs=1, barebones=True)
    trainer.fit(network, data)
    other = fl.PhotoData("photos", size=16, batch_size=4, workers=0, val_share=0.6)
    trainer.validate(network, other, verbose=False)
    assert len(other.val_set) == len(data.val_set)


def test_a_picture_whose_patient_is_unknown_is_neither_trained_on_nor_scored(cli, results):
    rows = ["file,label,Patient ID,video"]
    for number in range(40):
        save(f"set/{number}.png", noise(number))
        rows.append(f"{number}.png,{'ab'[number % 2]},{number // 2 if number > 3 else ''},")
    Path("labels.csv").write_text("\n".join(rows))
    data = ("data.root=set", "data.table=labels.csv", "data.workers=0")
    small = ("data.size=16", "model.backbone=compact", "trainer.max_epochs=1", "data.batch_size=8")
    cli("train", "experiment=finetune", *data, *small, "out=a")
    assert Path("a/left_out.csv").read_text().count("no patient") == 4
    cli("test", "a/checkpoints/last.ckpt", *data, "out=b")
    used = [
        row["picture"] for name in ("a/samples.csv", "b/scores.csv") for row in results.table(name)
    ]
    assert set(used) == {f"{number}.png" for number in range(4, 40)}


def test_a_folder_to_watch_is_refused_by_its_own_setting(refused):
    message = refused("train", "experiment=quick", "data.watch=nowhere")
    assert "data.watch" in message
    assert "data.root" not in message
