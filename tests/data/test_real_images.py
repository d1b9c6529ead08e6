import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl
from fractal_lab.data.masks import MaskData
from fractal_lab.data.photos import PhotoData


def test_a_flat_folder_is_split_by_class_without_overlap(photos):
    data = PhotoData(str(photos), size=24)
    assert data.classes == ["blue", "red"]
    assert not set(data.train_set.chosen) & set(data.val_set.chosen)
    assert sorted(label for _, label in data.val_set) == [0, 0, 1, 1]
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
    data = PhotoData(".", "fashion-mnist", size=32, labels=50)
    assert np.bincount([label for _, label in data.train_set]).tolist() == [5] * 10
    assert (len(data.val_set), data.classes[1]) == (30, "Trouser")
    with pytest.raises(fl.InputError, match=r"CIFAR100.*download=true"):
        PhotoData(".", "CIFAR100")


def test_a_mask_is_cropped_and_mirrored_with_its_image(masks):
    data = MaskData(str(masks), size=40)
    for image, mask in [*data.train_set, *data.val_set]:
        assert np.mean((image.mean(axis=2) > 110) == mask) > 0.95


def test_a_label_beyond_the_classes_is_named(masks):
    for path in (masks / "masks").iterdir():
        Image.fromarray(np.full((48, 64), 7, np.uint8)).save(path)
    with pytest.raises(fl.InputError, match=r"\.png holds the label 7"):
        MaskData(str(masks), classes=3).train_set[0]
