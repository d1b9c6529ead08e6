import csv
import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.cli.config import build, compose
from fractal_lab.data.base import Key
from fractal_lab.data.records import RecordData
from fractal_lab.models.describer import Describer, RuleHead
from fractal_lab.models.nets import networks
from fractal_lab.models.nets.canonical import conjugated, standard_frames, standard_views
from fractal_lab.models.regressor import Regressor, matched, redrawn
from fractal_lab.records.makers import SYMBOLS, Graham, LSystems
from fractal_lab.render.scatter import scatter

pytestmark = pytest.mark.slow

BRIEF = ["data.train=32", "data.val=8", "data.test=8", "data.batch_size=8", "data.workers=0"]
BRIEF += ["data.size=32", "trainer.max_epochs=1", "trainer.accelerator=cpu", "model.backbone=small"]


def records(maker, **settings):
    return RecordData(
        maker, **{"size": 32, "train": 20, "val": 3, "test": 2, "workers": 0, **settings}
    )


def iou(first, second):
    return (first & second).sum() / (first | second).sum()


def test_the_thesiss_network_and_recipe():
    with torch.device("meta"):
        network = networks.thesis(24, 640)
    convolutions = [m for m in network.modules() if isinstance(m, torch.nn.Conv2d)]
    assert len(convolutions) == 7 + 3 * (3 + 5 + 7 + 11 + 29 + 23 + 17)
    assert [m.out_channels for m in convolutions if m.kernel_size == (4, 4)] == [
        8 << k for k in range(7)
    ]
    assert network[-3].weight.shape == (1000, 12_800)
    assert network(torch.zeros(2, 3, 640, 640, device="meta")).shape == (2, 24)
    rates = [
        compose("train", ["experiment=thesis", f"dataset.maps={n}"]).model.lr for n in (2, 4, 6, 8)
    ]
    assert rates == [7.5e-6, 7.5e-5, 5e-5, 2.5e-5]


def test_a_database_and_its_maker_give_the_same_disjoint_splits(cli):
    cli("generate", "dataset.size=64", "dataset.points=5000", "count=25", "out=db")
    seen = []
    for data in (records(Graham(4, 64, 5000)), records(Graham(4), root="db", train=None)):
        splits = [*data.val_set, *data.test_set, *data.train_set]
        seen.append([image.tobytes() + target.tobytes() for image, target in splits])
    assert seen[0] == seen[1]
    assert len(set(seen[0])) == 25


def test_symmetries_act_alike_on_pictures_and_codes(rng):
    for image, target in records(
        Graham(2, 64, 50_000), size=64, train=40, symmetries=True
    ).train_set:
        assert iou(scatter(target.astype(float), 64, 50_000, rng), image[:, :, 0] > 0) > 0.7
        assert target[0, 0, 0] <= target[1, 0, 0]


def test_assignment_undoes_any_order():
    maps = torch.rand(6, 5, 2, 3)
    shuffled = torch.stack([code[torch.randperm(5)] for code in maps])
    assert torch.equal(matched(shuffled + 0.001, maps), maps + 0.001)


def test_the_symmetrized_prediction_of_a_perfect_network_is_the_truth():
    plain, turned = (
        records(Graham(3, 32, 20_000), symmetries=flag, train=2).train_set for flag in (False, True)
    )
    known = {
        image.tobytes(): code for image, code in (turned[Key(epoch, 0)] for epoch in range(60))
    }
    network = Regressor(
        dataset="graham", records={"maps": 3}, size=32, backbone="small", symmetrize=True
    )
    network._once = lambda images: torch.from_numpy(known[images[0].numpy().tobytes()])[None]
    image, truth = plain[0]
    assert len(known) == 8
    assert network.eval()(torch.from_numpy(image)[None])[0].numpy() == pytest.approx(
        truth, abs=1e-6
    )


def test_the_standard_view_ignores_an_affine_change_and_conjugation_undoes_it():
    system, change = (
        fl.load("maple").fitted(1.2),
        np.array([[0.2, 0.9, 0.1], [0.8, -0.5, -0.1], [0, 0, 1]]),
    )
    moved = (
        change[:2]
        @ np.concatenate([system.maps, [[[0, 0, 1]]] * 4], axis=1)
        @ np.linalg.inv(change)
    )
    other = fl.IFS(moved[:, :, :2], moved[:, :, 2], framed=True)
    pictures = torch.tensor(np.array([fl.draw(each, 256) for each in (system, other)]))
    frames = standard_frames(pictures)
    assert change[:2, :2] @ frames[0, :, :2].numpy() == pytest.approx(
        frames[1, :, :2].numpy(), abs=0.03
    )
    first, second = standard_views(pictures, frames, 16)
    assert (first - second).abs().mean() < 0.15 * first.mean()
    found = conjugated(torch.tensor(system.maps)[None], torch.tensor(change)[None, :2])
    assert found[0].numpy() == pytest.approx(moved)


def test_the_reconstruction_draws_each_code_in_its_own_cell(rng):
    codes = np.array([fl.load(name).maps for name in ("maple", "koch", "crystal")])
    maps = torch.tensor(codes, dtype=torch.float32, requires_grad=True)
    pictures = redrawn(maps, 256)
    for picture, code in zip(pictures.detach().numpy(), codes, strict=True):
        dots = scatter(code, 32, 16_000, rng)
        assert picture[dots].mean() > 0.85
        assert picture[~ndimage.binary_dilation(dots, np.ones((3, 3)))].mean() < 0.01
    pictures[1].sum().backward()
    assert maps.grad.flatten(1).any(dim=1).tolist() == [False, True, False]


def test_a_spelt_rule_is_always_balanced():
    torch.manual_seed(0)
    head = RuleHead()
    head.choice.bias.data[1 + SYMBOLS.index("[")] += 0.3
    for row in head.spell(5 * torch.randn(300, 256), 9).tolist():
        assert row[-1] == 0
        assert (
            fl.LSystem("F", {"F": "".join(SYMBOLS[s - 1] for s in row if s)}, 30, 1).segments().size
        )


@pytest.mark.parametrize(
    ("paradigm", "heads"), [("l1", "r"), ("l2", "a"), ("l1_l2", "ar"), ("l1_l2_l3", "air")]
)
def test_each_loss_trains_its_own_head(paradigm, heads):
    data = records(LSystems(64), batch_size=4)
    config = compose(
        "train", ["experiment=lsystem", f"paradigm={paradigm}", "model.backbone=small"]
    )
    network = build(config.model, **data.model_settings())
    network.loss_and_outputs(*next(iter(data.train_dataloader())))[0].backward()
    parts = {"a": network.parameter_head, "i": network.picture_head, "r": network.rule_head}
    assert (
        "".join(k for k, head in parts.items() if next(head.parameters()).grad is not None) == heads
    )


def test_unlabelled_pictures_teach_only_the_reconstruction():
    data = records(LSystems(64), labelled=0.0, batch_size=4)
    network = Describer(backbone="small", **data.model_settings())
    network.loss_and_outputs(*next(iter(data.train_dataloader())))[0].backward()
    heads = (network.parameter_head, network.rule_head, network.picture_head)
    assert [bool(next(head.parameters()).grad.any()) for head in heads] == [False, False, True]


def test_a_regressor_trains_transfers_predicts_and_starts_an_inversion(cli, triangle_file):
    cli("train", "experiment=regress", *BRIEF, "model.reconstruction=0.5", "out=two")
    scores = json.loads(Path("two/metrics.json").read_text())
    assert 0 < scores["test/mean_within_01"] < scores["test/mean_within_05"] < 1
    assert {"test/within_03", "val/contractive"} <= scores.keys()
    assert Path("two/predictions.png").exists()
    smaller = ["dataset.maps=3", "dataset.size=64", "dataset.points=2000"]
    cli(
        "train",
        "experiment=thesis",
        *BRIEF,
        *smaller,
        "model.pretrained=two/checkpoints/last.ckpt",
        "out=three",
    )
    checkpoint = "checkpoint=three/checkpoints/last.ckpt"
    cli("predict", triangle_file, checkpoint, "out=said")
    assert len(fl.load("said/code.json")) == 3
    assert "Recovered: 3" in cli("invert", triangle_file, checkpoint, "maps=3", "method.effort=0.3")


def test_a_julia_model_learns_c_and_predicts_it(cli):
    longer = ["data.train=1200", "data.val=64", "data.batch_size=32", "dataset.size=32"]
    cli("train", "experiment=julia", *BRIEF, *longer, "paradigm=l2", "out=run")
    scores = json.loads(Path("run/metrics.json").read_text())
    assert scores["val/c_error"] < 0.4 * scores["val/mean_c_error"]
    cli("render", "julia", "c=[-0.9,0.5]", "iterations=64", "size=32", "out=given.png")
    cli("predict", "given.png", "checkpoint=run/checkpoints/last.ckpt", "out=said")
    assert abs(fl.load("said/code.json").c - (-0.9 + 0.5j)) < 0.35


def test_an_l_system_model_predicts_a_rule_that_draws(cli):
    cli("train", "experiment=lsystem", *BRIEF, "paradigm=semi_supervised", "out=run")
    cli("render", "weed", "size=100", "out=given.png")
    cli("predict", "given.png", "checkpoint=run/checkpoints/last.ckpt", "out=said")
    with Path("said/predictions.csv").open() as file:
        (row,) = csv.DictReader(file)
    system = fl.load("said/code.json")
    assert (row["rule"], int(row["depth"])) == (system.rules["F"], system.depth)
    assert Path("said/redrawn.png").exists()
