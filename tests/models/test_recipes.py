import math

import pytest
import timm
import timm.optim
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torchmetrics.classification import MulticlassJaccardIndex, MultilabelAveragePrecision

from fractal_lab.models.classifiers import Classifier, SetClassifier
from fractal_lab.models.metrics.mask_scores import Overlap
from fractal_lab.models.metrics.scores import PooledAveragePrecision
from fractal_lab.models.nets.batch_norm import SharedBatchNorm
from fractal_lab.models.nets.canonical import device_for_doubles
from fractal_lab.models.optimizers import optimizing
from fractal_lab.models.regressor import Regressor
from fractal_lab.models.segmenter import Segmenter


def rates(model):
    """Each parameter's rate and decay."""
    groups = optimizing.parameter_groups(model, model.network, model.head_keys(), model.hparams)
    found = {p: (group["lr"], group["weight_decay"]) for group in groups for p in group["params"]}
    return {name: found[p] for name, p in model.network.named_parameters()}


def test_layer_decay_and_the_undecayed_are_timms():
    settings = {"lr": 1.0, "weight_decay": 0.1, "layer_decay": 0.5, "no_weight_decay": True}
    model = Classifier(classes="ab", size=32, backbone="timm/test_vit", **settings)
    spared = model.network.no_weight_decay()
    groups = timm.optim.param_groups_layer_decay(model.network, 0.1, spared, layer_decay=0.5)
    theirs = {p: (g["lr_scale"], g["weight_decay"]) for g in groups for p in g["params"]}
    assert rates(model) == {name: theirs[p] for name, p in model.network.named_parameters()}
    assert rates(model)["pos_embed"] == (0.5**7, 0)


def test_a_resnets_blocks_are_its_layers_and_its_head_has_a_rate_of_its_own():
    found = rates(
        Classifier(classes="ab", size=32, backbone="resnet18", lr=1, layer_decay=0.5, head_lr=3)
    )
    names = ["fc", "layer4.1.conv1", "layer4.0.downsample.0", "layer1.0.bn2", "conv1", "bn1"]
    assert [found[f"{name}.weight"][0] for name in names] == [3, 0.5, 0.25, 0.5**8, 0.5**9, 0.5**9]


def test_the_cosine_rises_in_a_line_and_falls_to_nothing():
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)], 2.0)
    schedule, seen = optimizing.make_schedule(optimizer, "cosine", 0.2, 10), []
    for _ in range(10):
        seen += schedule.get_last_lr()
        optimizer.step()
        schedule.step()
    assert seen == pytest.approx([1, 2, *(1 + math.cos(math.pi * k / 8) for k in range(8))])


@pytest.mark.parametrize("mix", ["mixup", "cutmix"])
def test_a_mixed_image_is_as_white_as_its_target_says(mix):
    model = Classifier(classes="ab", size=32, backbone="timm/test_resnet", **{mix: 5.0})
    torch.manual_seed(0)
    labels = torch.tensor([0, 1])
    images, targets = model.mixed(
        (255 * labels).byte().view(2, 1, 1, 1).expand(2, 32, 32, 3), labels
    )
    white, share = images.mean(dim=(1, 2, 3)) / 255, targets[:, 1]
    assert torch.allclose(white, share, atol=1e-5)
    assert 0.02 < share[0] < 0.98


def test_top_5_counts_the_five_likeliest():
    model = Classifier(classes="abcdefg", size=32, backbone="timm/test_resnet")
    model.update_scores(
        model.scores["val"], torch.arange(7.0).expand(4, 7), torch.tensor([1, 2, 6, 6])
    )
    assert model.scores["val"].compute() == pytest.approx(
        {"val/accuracy": 0.5, "val/balanced_accuracy": 1 / 3, "val/top5": 0.75}
    )


def test_the_deit_recipe_trains_exports_and_goes_on_with_its_backbones_arguments(cli, photos, tune):
    words = [
        "train",
        "experiment=deit",
        f"data.root={photos}",
        *tune,
        "model.backbone=timm/test_vit",
    ]
    cli(*words, "model.drop_path=0.3", "+model.backbone_args={depth:2}", "out=run")
    cli("export", "run/checkpoints/best.ckpt", "out=w.pth", "classes=0")
    timm.create_model("test_vit", depth=2, img_size=32, num_classes=0).load_state_dict(
        torch.load("w.pth")
    )
    network = Classifier(classes="ab", size=48, pretrained="w.pth", drop_path=0.3).network
    assert network.blocks[1].drop_path1.drop_prob == pytest.approx(0.3)


def test_our_counts_are_those_of_torchmetrics():
    torch.manual_seed(0)
    chances, present = (199 * torch.rand(50, 9)).round(decimals=1) / 199, torch.randint(2, (50, 9))
    theirs = MultilabelAveragePrecision(9, "micro", thresholds=200)(chances, present)
    assert PooledAveragePrecision()(chances, present).item() == pytest.approx(
        theirs.item(), abs=1e-6
    )
    said, truth = torch.randint(4, (2, 3, 8, 8))
    truth[0, :3] = 255
    theirs = MulticlassJaccardIndex(5, ignore_index=255)(said, truth)
    assert Overlap(5, "iou")(said, truth).item() == pytest.approx(theirs.item())


class Largest(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        self.size = max(self.size, result.numel() if torch.is_tensor(result) else 0)
        return result


@pytest.mark.parametrize("kind", [SetClassifier, Segmenter])
def test_a_deterministic_score_needs_no_more_memory_than_its_batch(kind):
    model = kind(classes=list(map(str, range(20))), size=32, backbone="timm/test_resnet")
    outputs = model(torch.zeros(2, 32, 32, 3))
    targets = torch.zeros_like(outputs if kind is SetClassifier else outputs[:, 0])
    torch.use_deterministic_algorithms(True)
    try:
        with Largest() as largest:
            model.update_scores(model.scores["val"], outputs, targets)
    finally:
        torch.use_deterministic_algorithms(False)
    assert 0 < largest.size <= max(1000, outputs.numel())


@pytest.mark.parametrize("kind", [Classifier, Segmenter])
def test_shared_batch_norms_keep_their_activations(kind):
    model = kind(classes="ab", size=32, backbone="timm/test_efficientnet").eval()
    images, plugin = torch.randint(256, (2, 32, 32, 3)), SharedBatchNorm()
    before = model(images)
    for change in (plugin.apply, plugin.revert, plugin.apply):  # fit, and then validate
        assert torch.equal(change(model)(images), before)
    assert not any(isinstance(each, torch.nn.BatchNorm2d) for each in model.modules())


def test_a_regressor_symmetrizes_in_16_bits_and_keeps_doubles_off_an_apple_gpu():
    records = {"dataset": "graham", "records": {"maps": 2}}
    model = Regressor(symmetrize=True, view=16, size=32, backbone="small", **records).eval()
    images = torch.randint(256, (2, 32, 32, 1))
    with torch.autocast("cpu", torch.bfloat16):
        rough = model(images)
    assert torch.allclose(rough, model(images), atol=0.05)
    assert [device_for_doubles(torch.device(k)).type for k in ("mps", "cuda")] == ["cpu", "cuda"]
