"""The recipes of catalys1/fractal-pretraining, and Graham's network."""

from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from PIL import Image

import fractal_lab as fl
from fractal_lab.cli.config import build, compose
from fractal_lab.cli.training.stored_run import adopt_run
from fractal_lab.models.classifiers import SetClassifier
from fractal_lab.models.nets import networks
from fractal_lab.models.optimizers import optimizing
from fractal_lab.models.segmenter import Segmenter

SMALL = {"size": 32, "backbone": "timm/test_resnet"}


def test_the_momentum_falls_as_the_rate_rises():
    optimizer, seen = torch.optim.SGD([torch.zeros(1)], 0.1, 0.9), []
    schedule = optimizing.make_schedule(optimizer, "one_cycle", 0.1, 100, cycle_momentum=True)
    for _ in range(100):
        seen.append(optimizer.param_groups[0]["momentum"])
        optimizer.step()
        schedule.step()
    assert [seen[0], seen[9], seen[99]] == pytest.approx([0.95, 0.85, 0.95])


def test_each_image_weights_its_positives_by_their_share():
    model = SetClassifier("each", classes=list("abcdef"), **SMALL)
    targets = torch.tensor([[1.0, 0, 0, 0, 0, 0], [1, 1, 1, 0, 0, 0], [0] * 6])
    terms = (6 + 5) + (3 * 2 + 3) + 6
    assert model.loss(torch.zeros(3, 6), targets).item() == pytest.approx(np.log(2) * terms / 18)


def test_the_dice_loss_is_the_authors():
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, 64)] * 2, indexing="ij")
    a = (torch.sin(9 * x + 4 * y * y) * (1 - x * x) * (1 - y * y)).clamp(0)
    b = (0.8 * torch.cos(7 * y - 5 * x * y) * (1.2 - (x - 0.2) ** 2 - y * y).clamp(0)).clamp(0, 1)
    odds, masks = torch.stack([4 * a - 1, 2 * b]), (torch.stack([b, a]) > 0.2).byte()
    model = Segmenter(criterion="dice", classes=["0", "1"], **SMALL)
    loss = model.loss(torch.stack([0 * odds, odds], dim=1), masks)
    assert loss.item() == pytest.approx(0.6377, abs=1e-4)


@pytest.mark.parametrize("criterion", ["dice", "cross_entropy"])
def test_mixing_an_image_with_itself_changes_no_loss(criterion):
    model = Segmenter(criterion=criterion, mixup=0.5, classes=["0", "1", "2"], **SMALL).eval()
    images = torch.randint(255, (1, 32, 32, 3)).byte().repeat(2, 1, 1, 1)
    masks = torch.tensor([0, 1, 2, 255]).byte().repeat(2, 32, 8)
    mixed, soft = model.mixed(images, masks)
    expected = model.loss(model(images), masks).item()
    assert model.loss_of_masks(model(mixed), soft).item() == pytest.approx(expected, rel=1e-4)


def test_a_cached_image_comes_again_shrunk_on_black():
    small = ["data.classes=4", "data.generator.size=40", "data.generator.points=900"]
    data = build(compose("train", ["experiment=multiclass", *small]).data)
    black = [np.mean(data.train_set[k][0].max(axis=2) == 0) for k in range(20)]
    assert max(black[::2]) == 0 < min(black[1::2]) < max(black) < 0.55
    assert data.class_set.size(0) == 1


def test_determinant_means_the_same_everywhere_and_keeps_the_stem():
    def lit(name):
        bare = {"patch": False, "jitter": None, "scale": None, "shift": 0, "flips": False}
        generator = fl.ImageGenerator(64, probabilities=name, **bare)
        return generator.levels(fl.load("fern"), np.random.default_rng(0))

    usual = fl.IFS(fl.load("fern").matrices, fl.load("fern").offsets)
    assert fl.ImageGenerator(probabilities="determinant")._probabilities(usual) == pytest.approx(
        usual.probabilities
    )
    assert np.count_nonzero(lit("determinant")[-4:]) < np.count_nonzero(lit("area")[-4:])


@pytest.mark.parametrize("name", ["multiclass", "multi_instance", "thesis"])
def test_a_run_that_version_1_began_keeps_its_classes_and_its_network(name, capsys):
    config = compose("train", [f"experiment={name}", "out=run"])
    then = OmegaConf.create(OmegaConf.to_container(config))
    del then.model.cycle_momentum
    if name == "thesis":
        then.model.backbone = "thesis"
    else:
        del then.data.reuse
        then.data.systems_per_class, then.data.generator.probabilities = 50, "determinant"
    if name == "multi_instance":
        then.model.positive_weight = None
    (path := Path("run/checkpoints/last.ckpt")).parent.mkdir(parents=True)
    OmegaConf.save(then, "run/config.yaml")
    progress = {"fit_loop": {"epoch_loop.batch_progress": {"current": {"ready": 9}}}}
    content = {"state_dict": {}, "hyper_parameters": {}, "global_step": 9, "epoch": 0}
    mark = {"format": "fractal-lab/checkpoint", "version": 1}
    torch.save({**content, "loops": progress, "fractal_lab": mark}, path)
    adopt_run(config, path)
    notes = capsys.readouterr().err
    assert "goes on with model.cycle_momentum=" in notes
    assert config.model.get("positive_weight") is None
    if name == "thesis":
        assert config.model.backbone == "thesis"
    else:
        assert (config.data.systems_per_class, config.data.generator.probabilities) == (50, "area")


def test_grahams_network_has_a_norm_after_its_wide_layer():
    with torch.device("meta"):
        network = networks.NETWORKS[compose("train", ["experiment=thesis"]).model.backbone](12, 640)
    names = [type(each).__name__ for each in network[-4:]]
    assert names == ["Linear", "BatchNorm1d", "LeakyReLU", "Linear"]


def test_the_authors_recipes_train(cli, photos, results):
    small = ["data.size=32", "data.batch_size=4", "data.workers=0", "trainer.max_epochs=1"]
    small += ["model.backbone=timm/test_resnet"]
    cli("train", "experiment=anderson_finetune", "data.root=photos", *small, "out=tuned")
    groups = results.checkpoint("tuned")["optimizer_states"][0]["param_groups"]
    assert sorted({group["max_lr"] for group in groups}) == [0.015, 0.15]
    for folder in ("images", "masks"):
        (photos / folder).mkdir()
        for k in range(8):
            Image.fromarray(np.tri(32, k=k, dtype=bool)).save(photos / folder / f"{k}.png")
    cli(
        "train",
        "experiment=anderson_segment",
        "data.root=photos",
        *small,
        "data.foreground=light",
        "out=cut",
    )
    assert results.checkpoint("cut")["hyper_parameters"]["criterion"] == "dice"
