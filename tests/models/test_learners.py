import os
from pathlib import Path

import pytest
import timm
import torch
import torchvision

import fractal_lab as fl
from fractal_lab.models.classifiers import Classifier, SetClassifier
from fractal_lab.models.export.exporting import export
from fractal_lab.models.loading import load_network
from fractal_lab.models.segmenter import Segmenter
from fractal_lab.models.weights.checkpoints import read_weights

IMAGES = torch.randint(256, (2, 40, 40, 3), dtype=torch.uint8)


def test_a_checkpoint_loads_as_plain_weights_and_in_lightnings_way(checkpoint):
    content = torch.load(checkpoint, weights_only=True)
    assert content["fractal_lab"] == {
        "format": "fractal-lab/checkpoint",
        "version": 1,
        "revision": 1,
        "task": "classify",
    }
    theirs = Classifier.load_from_checkpoint(checkpoint, weights_only=True).eval()
    assert torch.equal(load_network(checkpoint)(IMAGES), theirs(IMAGES))


def test_all_but_the_head_comes_from_the_checkpoint(checkpoint):
    state = Classifier(classes=["a", "b"], size=64, pretrained=checkpoint).network.state_dict()
    stored = read_weights(checkpoint)[1]
    assert {key for key in state if not torch.equal(state[key], stored[key])} == {
        "fc.weight",
        "fc.bias",
    }


@pytest.mark.parametrize("backbone", ["resnet34", "squeezenet1_1"])
def test_weights_that_do_not_match_are_never_skipped(checkpoint, backbone):
    with pytest.raises(fl.InputError, match=rf"last\.ckpt does not hold a {backbone}"):
        Classifier(classes=["a", "b"], size=64, backbone=backbone, pretrained=checkpoint)


@pytest.mark.parametrize("classes", [1000, 3])
def test_plain_torchvision_loads_an_export_strictly(checkpoint, classes):
    export(checkpoint, "weights.pth", classes)
    plain, ours = torchvision.models.resnet18(num_classes=classes).eval(), load_network(checkpoint)
    plain.load_state_dict(torch.load("weights.pth", weights_only=True), strict=True)
    assert read_weights("weights.pth")[0] == "resnet18"
    if classes != 3:
        plain.fc = ours.network.fc
    assert torch.allclose(plain(ours.normalized(IMAGES)), ours(IMAGES), atol=1e-4)


def test_plain_timm_loads_an_export_strictly(cli, tiny):
    cli("train", *tiny, "model.backbone=timm/test_resnet", "out=run")
    for classes in (1000, 0):
        cli("export", "run/checkpoints/last.ckpt", f"out={classes}.pth", f"classes={classes}")
        plain = timm.create_model("test_resnet", num_classes=classes)
        plain.load_state_dict(torch.load(f"{classes}.pth"), strict=True)
        assert torch.equal(
            plain.bn1.running_mean,
            load_network("run/checkpoints/last.ckpt").network.bn1.running_mean,
        )


@pytest.mark.parametrize("backbone", ["resnet18", "mobilenet_v3_small", "timm/test_convnext"])
def test_a_u_net_trains_every_parameter_that_it_asks_gradients_for(backbone):
    network = Segmenter(classes=["0", "1", "2"], size=40, backbone=backbone)
    logits = network(IMAGES)
    logits.sum().backward()
    assert logits.shape == (2, 3, 40, 40)
    assert all(p.requires_grad == (p.grad is not None) for p in network.parameters())
    assert next(network.network.parameters()).grad.any()


def test_a_transformer_takes_the_size_but_cannot_be_a_u_net():
    settings = {"classes": ["a", "b"], "size": 32, "backbone": "timm/test_vit"}
    assert Classifier(**settings)(IMAGES[:, :32, :32]).shape == (2, 2)
    with pytest.raises(fl.InputError, match="pyramid"):
        Segmenter(**settings)


def test_positives_are_weighted_up():
    network = SetClassifier(classes=list("abcdefghijkl"), size=32, backbone="timm/test_resnet")
    losses = [network.loss(torch.zeros(1, 12), torch.full((1, 12), y)) for y in (0.0, 1.0)]
    assert (losses[1] / losses[0]).item() == pytest.approx(3)


def test_loading_runs_no_code_and_names_no_class(checkpoint):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    torch.save({"fractal_lab": Trap()}, "trap.ckpt")
    with pytest.raises(fl.InputError, match="pickled"):
        load_network("trap.ckpt")
    assert not Path("sprung").exists()
    content = torch.load(checkpoint)
    content["fractal_lab"]["task"] = "os.system"
    torch.save(
        {key: content[key] for key in ("fractal_lab", "hyper_parameters")} | {"state_dict": {}},
        "named.ckpt",
    )
    with pytest.raises(fl.InputError, match="task"):
        load_network("named.ckpt")
