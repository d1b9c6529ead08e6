import colorsys
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from torch.utils.flop_counter import FlopCounterMode
from torchvision.transforms.v2 import functional as changes

import fractal_lab as fl
from fractal_lab.cli.config import build, compose
from fractal_lab.cli.launching.cluster import precision_for
from fractal_lab.data.pixmix import PixMix, added, multiplied
from fractal_lab.models.contrastive import info_nce
from fractal_lab.models.features import neighbour_accuracy
from fractal_lab.models.loading import load_backbone, load_network
from fractal_lab.models.nets.views import Views
from fractal_lab.models.optimizers.muon import Muon, orthogonalized

BRIEF = """experiment=laptop classes=100 data.images=16 data.val_images=4 data.batch_size=4
trainer.max_epochs=2 trainer.accelerator=cpu trainer.precision=32-true""".split()  # noqa: SIM905
IMAGES = torch.randint(60, 160, (3, 32, 32, 3), generator=torch.manual_seed(0)).byte()
UNCHANGED = [1, 0.5, 0.5, 0.5, 0, 0.5, 0.5, 0.5, 0.5, 0, 1]


def view(views, size=32, **draws):
    row = [draws.get(f"d{place}", value) for place, value in enumerate(UNCHANGED)]
    return views(IMAGES, torch.tensor([row] * 3).float(), size)


def test_the_loss_is_that_of_a_plain_loop():
    embeddings = torch.randn(5, 2, 7, generator=torch.manual_seed(0))
    unit, terms = (embeddings / embeddings.norm(dim=2, keepdim=True)).flatten(0, 1), []
    for i in range(10):
        weights = {j: torch.exp(unit[i] @ unit[j] / 0.3) for j in range(10) if j != i}
        terms.append(-torch.log(weights[i + 1 - 2 * (i % 2)] / sum(weights.values())))
    assert info_nce(embeddings, 0.3)[0] == pytest.approx(float(np.mean(terms)))
    assert info_nce(embeddings[:, [0, 0]], 0.3)[1] == 1


def test_a_view_is_a_crop_a_mirror_and_torchvisions_changes_of_colour():
    views, planes = Views(crop=0.25, hue=1 / 3), IMAGES.permute(0, 3, 1, 2) / 255
    assert view(views) == pytest.approx(IMAGES.numpy(), abs=0.01)
    corner = view(views, 16, d0=0, d2=1, d3=0, d4=1)
    assert corner == pytest.approx(IMAGES[:, :16, 16:].flip(2).numpy(), abs=0.01)
    for draws, expected in (
        ({"d5": 1}, changes.adjust_brightness(planes, 1.4)),
        ({"d6": 0}, changes.adjust_contrast(planes, 0.6)),
        ({"d7": 1}, changes.adjust_saturation(planes, 1.4)),
        ({"d10": 0}, changes.rgb_to_grayscale(planes, 3)),
        ({"d5": 1, "d9": 0.9}, planes),
    ):
        assert view(views, **draws) == pytest.approx(
            255 * expected.permute(0, 2, 3, 1).numpy(), abs=0.1
        )
    hues = [colorsys.rgb_to_hsv(*each[0, 0, 0].tolist())[0] for each in (IMAGES, view(views, d8=1))]
    assert (hues[1] - hues[0]) % 1 == pytest.approx(1 / 3, abs=0.01)


def test_muon_moves_a_kernel_along_its_orthogonal_gradient_and_keeps_its_norm():
    gradient = torch.randn(8, 4, 3, 3, generator=torch.manual_seed(0))
    left, _, right = torch.linalg.svd(gradient.flatten(1), full_matrices=False)
    assert (
        torch.cosine_similarity(
            orthogonalized(gradient.flatten(1)).ravel(), (left @ right).ravel(), 0
        )
        > 0.97
    )
    kernel, bias = torch.nn.Parameter(torch.ones(8, 4, 3, 3)), torch.nn.Parameter(torch.zeros(2))
    kernel.grad, bias.grad = gradient, torch.ones(2)
    Muon([{"params": [kernel, bias]}], 0.1, 0.9).step()
    assert (kernel.norm().item(), bias[0].item()) == pytest.approx((288**0.5, -0.01))
    assert torch.cosine_similarity(1 - kernel.ravel(), (left @ right).ravel(), 0) > 0.95
    assert (kernel - 1).norm().item() == pytest.approx(0.1 * 288**0.5, rel=0.03)


def test_the_neighbours_vote_as_scikit_learns_do(rng):
    labels = rng.integers(3, size=90)
    features = rng.normal(size=(90, 6)) + np.eye(6)[labels]
    unit = (features - features.mean(axis=0)) / features.std(axis=0)
    peer = KNeighborsClassifier(20, metric="cosine", weights=lambda d: np.exp((1 - d) / 0.1))
    expected = np.mean(cross_val_predict(peer, unit, labels, cv=LeaveOneOut()) == labels)
    assert neighbour_accuracy(torch.tensor(features), torch.tensor(labels)) == expected


def test_the_laptop_recipe_keeps_to_its_operations():
    config = compose("train", ["experiment=laptop", "classes=100"])
    data = build(config.data)
    model = build(config.model, **data.model_settings())
    with FlopCounterMode(display=False) as counter:
        model.loss_and_outputs(*next(iter(data.train_dataloader())))[0].backward()
        Muon([{"params": list(model.parameters())}], 0.1, 0.9).step()
    steps = config.trainer.max_epochs * config.data.images / config.data.batch_size
    assert 1e13 < counter.get_total_flops() * steps < 4e14


def test_a_run_resumes_exactly_watches_real_images_and_serves_every_task(
    cli, ends, photos, masks, tune, results, witness
):
    words = ["train", *BRIEF, "data.watch=photos", "metric=val/knn", "checkpoint.steps=3"]
    cli(*words, "out=whole")
    crash = ["+callbacks.crash._target_=witness.Crash", "+callbacks.crash.batch=7"]
    assert ends(*words, *crash, "out=run")[0] == 1
    cli(*words, "out=run", "resume=true")
    assert (results.gap("run", "whole"), results.metrics("run")["val/knn"]) == (0, 1)
    start = ["model.pretrained=run/checkpoints/last.ckpt", *tune, "model.backbone=null"]
    for name, root in (("finetune", photos), ("probe", photos), ("segment", masks)):
        cli("train", f"experiment={name}", f"data.root={root}", *start, f"out={name}")
    cli("export", "run/checkpoints/last.ckpt", "out=weights.pth")
    features = load_backbone("weights.pth")(IMAGES)
    assert features.shape == (3, 512)
    assert torch.equal(features, load_backbone("probe/checkpoints/last.ckpt")(IMAGES))
    probe = load_network("probe/checkpoints/last.ckpt")
    assert probe.network[-1](features).detach() == pytest.approx(probe(IMAGES).numpy(), abs=1e-5)
    code, said = ends("predict", "photos", "checkpoint=run/checkpoints/last.ckpt")
    assert (code, "Fine-tune it first" in said) == (1, True)


def test_two_ranks_take_the_steps_of_one_on_the_joined_batch(cli, results, forked):
    words = ["train", *BRIEF, "model._target_=witness.WithoutNorms", "model.optimizer=sgd"]
    words += ["trainer.max_steps=2", "trainer.log_every_n_steps=1", "model.warm_up=0"]
    cli(*words, "data.batch_size=8", "out=one")
    cli(*words, "data.batch_size=8", "model.lr=0", "out=still")
    cli(*words, "trainer=ddp", "trainer.devices=2", "out=two")
    assert results.gap("one", "two") < 1e-3 * results.gap("one", "still")
    losses = [results.metrics(run)["train/loss"] for run in ("one", "two")]
    assert losses[0] == pytest.approx(losses[1], abs=1e-5)


def test_bfloat16_is_taken_only_where_it_is_native(monkeypatch):
    for native, expected in ((True, "bf16-mixed"), (False, "32-true")):
        monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda native=native: native)
        assert precision_for({"precision": "auto", "accelerator": "cpu"}) == expected


def test_pixmix_mixes_as_its_paper_says(rng, cli, photos, tune):
    assert added(np.array(0.75), np.array(0.25), 0.8, 0.4) == pytest.approx(0.6)
    assert multiplied(np.array(0.125), np.array(1.0), 0.5, 1) == pytest.approx(0.5)
    green = type("Green", (), {"classes": 2, "image": lambda *_: np.uint8([[[0, 255, 0]]])})()
    grey = np.full((8, 8, 3), 128, np.uint8)
    tinted = [np.ptp(PixMix(green)(grey, rng)[4, 4]) > 0 for _ in range(600)]
    assert np.mean(tinted) == pytest.approx(np.mean(1 - 0.5 ** np.arange(5)), abs=0.08)
    for out, more in (("plain", []), ("mixed", ["pixmix=fractals"])):
        cli("train", "experiment=finetune", f"data.root={photos}", *tune, *more, f"out={out}")
    assert Path("plain/samples.png").read_bytes() != Path("mixed/samples.png").read_bytes()


def test_a_file_that_names_no_backbone_is_refused():
    torch.save({"weight": torch.zeros(1)}, "theirs.pth")
    with pytest.raises(fl.InputError, match="names no backbone"):
        load_backbone("theirs.pth")
