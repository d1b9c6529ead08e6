import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
from PIL import Image

import fractal_lab as fl
from fractal_lab.data.masks import MaskData
from fractal_lab.data.photos import PhotoData


def test_a_flat_folder_is_split_by_class_without_overlap(photos):
    data = PhotoData(str(photos), size=24)
    assert data.classes == ["blue", "red"]
    assert len(data.train_set) + len(data.val_set) == 20
    assert {label for _, label in data.val_set} == {0, 1}
    assert all(image[:, :, 2 - 2 * label].min() >= 140 for image, label in data.train_set)
    assert data.train_set[0][0].shape == data.val_set[0][0].shape == (24, 24, 3)


def test_a_torchvision_data_set_gives_a_balanced_subset(rng):
    raw = Path("FashionMNIST/raw")
    raw.mkdir(parents=True)
    for split, count in (("train", 200), ("t10k", 30)):
        header = struct.pack(">4i", 2051, count, 28, 28)
        (raw / f"{split}-images-idx3-ubyte").write_bytes(header + rng.bytes(count * 784))
        labels = bytes(index % 10 for index in range(count))
        (raw / f"{split}-labels-idx1-ubyte").write_bytes(struct.pack(">2i", 2049, count) + labels)
    data = PhotoData(".", dataset="fashion-mnist", size=32, labels=50, val_share=0)
    assert np.bincount([label for _, label in data.train_set]).tolist() == [5] * 10
    assert (len(data.test_set), data.classes[1]) == (30, "Trouser")
    data = PhotoData(".", dataset="fashion-mnist", size=32)
    data.write_report(Path())
    again = PhotoData(".", dataset="fashion-mnist", size=32, table="samples.csv")
    assert (again.classes, again.origin["splits"]) == (data.classes, data.origin["splits"])
    with pytest.raises(fl.InputError, match=r"CIFAR100.*download=true"):
        PhotoData(".", dataset="CIFAR100")


def test_a_mask_is_cropped_and_mirrored_with_its_image(masks):
    data = MaskData(str(masks), size=40)
    for image, mask in [*data.train_set, *data.val_set]:
        assert np.mean((image.mean(axis=2) > 110) == mask) > 0.95


def test_a_label_beyond_the_classes_is_named(masks):
    for path in (masks / "masks").iterdir():
        Image.fromarray(np.full((48, 64), 7, np.uint8)).save(path)
    with pytest.raises(fl.InputError, match=r"\.png holds the label 7"):
        MaskData(str(masks), classes=3)


def test_deep_pictures_share_one_scale_with_predict(cli, tune, results):
    for name, level in (("dim", 1000), ("bright", 3000)):
        Path("deep", name).mkdir(parents=True)
        for number in range(10):
            Image.fromarray(np.full((32, 32), level + number, np.uint16)).save(
                f"deep/{name}/{number}.png"
            )
    shades = {int(image[0, 0, 0]) for image, _ in PhotoData("deep", size=32).val_set}
    assert (min(shades) <= 1, max(shades) >= 254) == (True, True)
    words = ["trainer.max_epochs=15", "trainer.check_val_every_n_epoch=15", "data.batch_size=16"]
    cli("train", "experiment=finetune", "data.root=deep", *tune, *words, "model.lr=0.01", "out=run")
    cli("predict", "deep", "checkpoint=run/checkpoints/last.ckpt", "out=deep/said")
    cli("predict", "deep", "checkpoint=run/checkpoints/last.ckpt", "out=deep/said")
    said = results.table("deep/said/predictions.csv")
    assert [row["picture"].partition("/")[0] for row in said] == [row["class_1"] for row in said]
    assert len(said) == 20


def test_hidden_folders_are_no_data_and_linked_ones_are(photos):
    for hidden in (".ipynb_checkpoints", "more/__MACOSX"):
        shutil.copytree(photos / "blue", photos / "red" / hidden)
    shutil.copytree(photos / "blue", "elsewhere")
    (photos / "blue/linked").symlink_to(Path("elsewhere").resolve())
    (photos / "blue/loop").symlink_to(".")
    assert PhotoData(str(photos), val_share=0).train_set.counts() == [20, 10]


@pytest.mark.parametrize("name", ["red/cut.jpg", "red/cut.png"])
def test_a_picture_that_is_cut_short_is_left_out_and_named(photos, name):
    Image.open(photos / "red/0.png").resize((300, 300)).save(path := photos / name)
    whole = path.read_bytes()
    path.write_bytes(whole[:4000])
    assert PhotoData(str(photos)).index.left_out == {name: "a damaged picture"}
    path.write_bytes(whole + bytes(500))  # as some cameras pad their files
    assert PhotoData(str(photos)).index.left_out == {}


def test_rand_augment_and_erasing_follow_the_seed(photos):
    plain, first, second = (
        PhotoData(str(photos), size=32, **options).train_set[0][0]
        for options in ({}, *[{"rand_augment": 27, "erase": 1.0}] * 2)
    )
    assert np.array_equal(first, second)
    erased = (first == (124, 116, 104)).all(axis=2)
    assert erased.mean() > 0.015
    assert not np.array_equal(first[~erased], plain[~erased])


def test_each_epoch_has_its_own_order(photos):
    keys, orders = (
        PhotoData(str(photos), size=32, batch_size=4, val_share=0).train_dataloader().sampler,
        [],
    )
    for epoch in (0, 1, 0):
        keys.set_epoch(epoch)
        orders.append([key.item for key in keys])
    assert orders[0] == orders[2] != orders[1]
    assert sorted(orders[0]) == sorted(orders[1]) == list(range(20))


def test_a_limited_validation_sees_more_than_the_first_class(photos):
    data = PhotoData(str(photos), size=16, val_share=0.5, batch_size=4, workers=0)
    assert len(next(iter(data.val_dataloader()))[1].unique()) == 1
    data.trainer = pl.Trainer(limit_val_batches=1, barebones=True)
    assert len(next(iter(data.val_dataloader()))[1].unique()) > 1
