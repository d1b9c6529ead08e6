"""The moving average of the weights, and the scores that a run reports."""

from pathlib import Path

import numpy as np
import pytest
import torch

import fractal_lab as fl
from fractal_lab.data.photos import photo_arrays
from fractal_lab.models.features import neighbour_accuracy
from fractal_lab.models.loading import load_backbone, load_network


def test_the_average_follows_its_formula_and_copies_integers(cli, quick, results, witness):
    cli("train", *quick, "model.ema=0.4", "+callbacks.w._target_=witness.Weights", "out=run")
    first, *later = torch.load("weights.pt")
    for steps, weights in enumerate(later, 1):
        decay = min(0.4, (1 + steps) / (10 + steps))
        first = {
            key: decay * first[key] + (1 - decay) * value if value.is_floating_point() else value
            for key, value in weights.items()
        }
    torch.testing.assert_close(results.checkpoint("run")["state_dict"], first)


def test_a_short_run_with_a_slow_average_learns(cli, photos, tune, results):
    words = ["model.ema=0.9998", "trainer.max_epochs=12", "model.lr=0.01", "out=run"]
    cli("train", "experiment=finetune", "data.root=photos", *tune, *words)
    assert results.metrics("run")["val/accuracy"] == 1


def test_indices_that_an_earlier_release_averaged_are_read_as_they_were(checkpoint):
    content, key = torch.load(checkpoint), "network.bn1.num_batches_tracked"
    content["current_model_state"] = dict(content["state_dict"])
    content["state_dict"][key] = torch.tensor(1)
    del content["fractal_lab"]["revision"]
    torch.save(content, "a.ckpt")
    assert load_network("a.ckpt").state_dict()[key] == 4


def test_the_neighbours_are_found_with_the_weights_that_are_saved(cli, rng, results):
    from PIL import Image

    for number in range(120):
        Path(folder := f"noise/{number % 4}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(rng.integers(0, 256, (16, 16, 3), np.uint8)).save(f"{folder}/{number}.png")
    words = "experiment=contrastive size=16 family.generator.points=200 data.images=32"
    words += " data.val_images=4 data.batch_size=4 data.workers=0 data.watch=noise"
    words += " model.backbone=compact model.ema=0.99 model.lr=0.05 trainer.max_epochs=1"
    cli("train", *words.split(), "trainer.accelerator=cpu", "out=run")
    images, labels = photo_arrays("noise", 16, "train", 3000)
    features = load_backbone("run/checkpoints/last.ckpt").features_of(images)
    expected = neighbour_accuracy(features, torch.from_numpy(labels))
    assert results.metrics("run")["val/knn"] == pytest.approx(expected)


def test_the_training_loss_is_the_mean_of_an_epoch(cli, quick, results):
    cli("train", *quick, "trainer.log_every_n_steps=1", "metric=train/loss", "out=run")
    rows = results.table("run/logs/version_0/metrics.csv")
    losses = [float(row["train/loss"]) for row in rows if row["train/loss"]]
    means, said = np.reshape(losses, (3, 4)).mean(axis=1), results.metrics("run")
    assert (said["train/loss"], said["best/train/loss"]) == pytest.approx((means[-1], means.min()))


@pytest.mark.parametrize("load", [load_backbone, load_network])
def test_images_in_another_convention_are_refused(checkpoint, load):
    network, images = load(checkpoint), torch.arange(2 * 32 * 32 * 3).view(2, 32, 32, 3) % 251
    assert torch.equal(network(images.byte()), network(images.float()))
    for other in (images / 255, (images / 255 - 0.5) / 0.25, images.permute(0, 3, 1, 2).byte()):
        with pytest.raises(fl.InputError, match="Images must have"):
            network(other)


def test_an_export_is_not_written_under_another_formats_name(refused, checkpoint):
    assert ".h5" in refused("export", checkpoint, "out=m.h5")
