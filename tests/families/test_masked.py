"""Families with masks."""

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.data.masked_families import FamilyMaskData
from fractal_lab.families import limbs
from fractal_lab.families.branches import Branches


@pytest.mark.parametrize("radius", [1.5, 3.2, 7.5])
def test_a_stroke_has_the_area_of_a_stadium(radius):
    stroke = np.float32([[20.3, 22.1, 68.3, 58.1, radius, 1]])
    darkness, mask = limbs.draw(stroke, limbs.Profile(0.0, 0.0, 1.0, 0.0), 96)
    area = 2 * radius * 60 + np.pi * radius**2
    assert darkness.sum() == pytest.approx(area, rel=0.01)
    assert mask.sum() == pytest.approx(area, rel=0.05)


def test_a_tree_is_connected_and_thins_out():
    growth = limbs.GrowthRule(bend=0.05, forks=0.03, length=100.0, swelling=0.0, fading=0.5)
    for seed in range(10):
        strokes = limbs.tree(np.array([0.0, 100, 0, 4]), growth, 200, np.uint32(seed))
        ends = {(0.0, 100.0), *map(tuple, strokes[:, 2:4].tolist())}
        assert set(map(tuple, strokes[:, :2].tolist())) <= ends
        assert strokes[:, 4].max() == 4 > strokes[:, 4].min() > 0.1


def test_a_crack_runs_between_its_ends_and_is_longer_the_rougher_it_is():
    lengths = []
    for rough in (0.0, 0.1, 0.2):
        strokes = limbs.crack(np.array([0j, 300 + 0j]), 1.0, rough, 0.2, np.uint32(1))
        assert (*strokes[0, :2], *strokes[-1, 2:4]) == (0, 0, 300, 0)
        lengths.append(np.hypot(*(strokes[:, 2:4] - strokes[:, :2]).T).sum())
    assert lengths[0] == pytest.approx(300)
    assert lengths == sorted(lengths)


def test_branches_are_dark_where_their_mask_is(rng):
    family, gaps = Branches(64, noise=0, clutter=0), []
    for label in range(60):
        image, mask = family.image_and_mask(label, rng)
        if 0.03 < mask.mean() < 0.6:
            gaps.append(np.median(image[mask == 0, 1]) - image[mask == 1, 1].mean())
    assert len(gaps) > 25
    assert np.mean(np.greater(gaps, 0)) > 0.8


@pytest.mark.parametrize("name", ["branches", "ifs", "leaves"])
def test_a_mask_repeats_with_its_seed_and_has_every_class(name):
    data = FamilyMaskData(fl.make_family(name, size=48, classes=20), 20, 4)
    assert np.array_equal(data.train_set[3][1], data.train_set[3][1])
    assert np.unique([mask for _, mask in data.train_set]).tolist() == [*range(len(data.classes))]


def test_the_masks_of_scenes_and_leaves_follow_their_images(rng):
    plain = {"color": False, "background": False, "blur": 0.0, "points": 3000}
    image, mask = fl.make_family("ifs", 48, 20, generator=plain).image_and_mask(0, rng)
    assert np.array_equal(image.any(axis=2), mask)
    image, mask = fl.make_family("leaves", 48, 20).image_and_mask(0, rng)
    assert np.diff(image.astype(int), axis=0).any(axis=2)[np.diff(mask, axis=0) != 0].all()


def test_a_family_without_masks_is_refused(refused):
    assert "gives no masks" in refused("train", "experiment=branches", "family=atoms")


def test_the_recipe_pre_trains_a_network_that_suits_pictures_to_itself(cli, results):
    words = ["size=32", "data.images=16", "data.val_images=8", "trainer.max_epochs=1"]
    cli("train", "experiment=branches", *words, "trainer.accelerator=cpu", "out=run")
    assert 0 < results.metrics("run")["val/auc"] < 1
    assert fl.load_network("run/checkpoints/last.ckpt").hparams["widest"] == Branches.widest
