"""Weights from other programs, and for them."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import safetensors.torch
import timm
import torch
import torchvision
from PIL import Image
from scipy.special import softmax
from skimage import data
from torch import nn

import fractal_lab as fl
from fractal_lab.cli.main import main
from fractal_lab.models.answers import Question
from fractal_lab.models.export.onnx_file import write_onnx

pytestmark = pytest.mark.slow

IMAGES = (torch.arange(5 * 32 * 32 * 3) * 7 % 251).view(5, 32, 32, 3).byte()


def started(backbone, **settings):
    return fl.Classifier(classes="ab", size=32, backbone=backbone, pretrained="w.pth", **settings)


def under(prefix, network):
    return {prefix + key: value for key, value in network.state_dict().items()}


@pytest.mark.parametrize("options", [None, {"aux_logits": True}])
@pytest.mark.filterwarnings("ignore:The auxiliary heads")
def test_googlenet_with_its_auxiliary_heads(options):
    theirs = torchvision.models.googlenet(init_weights=False)
    torch.save(theirs.state_dict(), "w.pth")
    ours = started("googlenet", backbone_args=options).train()
    assert torch.equal(ours.network.conv3.conv.weight, theirs.conv3.conv.weight)
    assert ours(IMAGES).shape == (5, 2)


def test_of_mocos_two_encoders_the_trained_one_is_taken():
    query, key = (timm.create_model("test_resnet") for _ in "qk")
    query.fc = key.fc = nn.Sequential(nn.Linear(4, 4), nn.ReLU(), nn.Linear(4, 2))
    state = under("module.encoder_k.", key) | under("module.encoder_q.", query)
    torch.save({"state_dict": {**state, "module.queue": torch.ones(2, 9)}}, "w.pth")
    with pytest.warns(UserWarning, match="'encoder_q.' is taken"):
        ours = started("timm/test_resnet").network
    assert torch.equal(ours.conv1[0].weight, query.conv1[0].weight)


@pytest.mark.parametrize("prefix", ["", "backbone."])
def test_a_resnet_that_was_saved_as_a_sequence(prefix):
    body = nn.Sequential(*list(torchvision.models.resnet18().children())[:-1]).eval()
    head = under("projection_head.", nn.Sequential(nn.Linear(2, 2))) if prefix else {}
    torch.save(under(prefix, body) | head, "w.pth")
    ours, images = started("resnet18").network.eval(), torch.rand(1, 3, 32, 32)
    ours.fc = nn.Identity()
    assert torch.equal(ours(images), body(images).flatten(1))


@pytest.fixture(scope="module")
def unet(tmp_path_factory, tune):
    folder, rng = tmp_path_factory.mktemp("unet"), np.random.default_rng(0)
    for number in range(6):
        pixels = rng.integers(0, 256, (32, 32), np.uint8)
        Image.fromarray(pixels).save(folder / f"{number}.png")
        Image.fromarray(pixels > 170).save(folder / f"{number}_mask.png")
    words = ["train", "experiment=segment", f"data.root={folder}", *tune, f"out={folder}/run"]
    assert main(words) == 0
    return folder / "run/checkpoints/last.ckpt"


def photograph(height, width):
    return np.ascontiguousarray(data.retina()[400 : 400 + height, 300 : 300 + width])


def run_onnx(image):
    return onnxruntime.InferenceSession("net.onnx").run(None, {"images": image[None]})[0][0]


@pytest.mark.parametrize("resize", ["fit", "crop", "pad"])
def test_onnx_classifies_a_picture_of_any_size_as_predict_does(resize):
    """In PyTorch, since tracing is slow. The tests of the other tasks go through a file."""
    torch.manual_seed(0)
    network = fl.Classifier(size=32, classes="ab", backbone=nn.Flatten(), resize=resize).eval()
    network.requires_grad_(False)
    for image in (photograph(*shape) for shape in ((32, 32), (7, 19), (131, 97), (64, 13))):
        Image.fromarray(image).save("a.png")
        row = network.answer(Question("a.png")).row
        found = softmax(network.graph_outputs(torch.from_numpy(image)[None].float())[0].numpy())
        assert found["ab".index(row["class_1"])] == pytest.approx(row["chance_1"], abs=2e-3)


SHAPES = (32, 32), (7, 19), (131, 97), (40, 1100)


def test_onnx_segments_a_picture_of_any_size_as_predict_does(unet, cli):
    cli("export", unet, "out=net.onnx")
    metadata = onnxruntime.InferenceSession("net.onnx").get_modelmeta().custom_metadata_map
    assert metadata["classes"] == '["0", "1"]'
    network = fl.load_network(unet)
    for image in (photograph(*shape) for shape in SHAPES):
        assert np.abs(softmax(run_onnx(image), axis=0) - network.segment(image)).mean() < 1e-3


def test_the_graph_of_branches_inverts_shrinks_and_tiles_as_predict_does():
    """Without tracing it, which takes two minutes. An export compares the two itself."""
    network = fl.load_network("branches")
    network.look_for(structures="light", width=11)
    for image in (255 - photograph(*shape) for shape in SHAPES):
        found = network.graph_outputs(torch.from_numpy(image)[None].float())[0].softmax(dim=0)
        assert np.abs(found.numpy() - network.segment(image)).mean() < 1e-3


def test_onnx_asks_for_what_predict_would_search_for(refused):
    assert "structures=dark width=8" in refused("export", "branches", "out=net.onnx")


def test_onnx_predicts_the_code_that_predict_does():
    torch.manual_seed(0)
    records = {"dataset": "graham", "records": {"maps": 3}}
    network = fl.Regressor(size=32, backbone="small", view=16, **records).eval()
    write_onnx(network.requires_grad_(False), "net.onnx")
    for side in (32, 150):
        shape = np.uint8(255 * (fl.draw(fl.load("fern"), side)[:, 3:] > 0.5))
        expected = network.read(shape)[1].maps
        np.testing.assert_allclose(run_onnx(shape[:, :, None]), expected, atol=2e-3)


@pytest.mark.parametrize("name", ["net.pth", "net.safetensors"])
def test_an_export_keeps_the_trained_head_and_the_classes(cli, photos, tune, results, name):
    cli("train", "experiment=finetune", "data.root=photos", *tune, "out=run")
    cli("export", "run/checkpoints/last.ckpt", f"out={name}")
    for out, network in (("theirs", name), ("ours", "run/checkpoints/last.ckpt")):
        cli("predict", "photos", f"checkpoint={network}", f"out={out}")
    assert results.table("theirs/predictions.csv") == results.table("ours/predictions.csv")
    state = torch.load(name) if name.endswith(".pth") else safetensors.torch.load_file(name)
    timm.create_model("test_resnet", num_classes=2).load_state_dict(state, strict=True)


@pytest.mark.parametrize("name", ["whole.pth", "whole.safetensors"])
def test_a_unet_exports_whole_and_still_gives_its_backbone(unet, cli, name):
    cli("export", unet, f"out={name}")
    assert torch.equal(fl.load_network(name)(IMAGES), fl.load_network(unet)(IMAGES))
    assert torch.equal(fl.load_backbone(name)(IMAGES), fl.load_backbone(unet)(IMAGES))
    if name.endswith(".pth"):
        timm.create_model("test_resnet").load_state_dict(torch.load(name), strict=True)


def test_safetensors_are_safetensors(checkpoint, cli):
    cli("export", checkpoint, "out=w.safetensors")
    state = safetensors.torch.load_file("w.safetensors")
    torchvision.models.resnet18().load_state_dict(state, strict=True)
    assert torch.equal(
        fl.load_backbone("w.safetensors")(IMAGES), fl.load_backbone(checkpoint)(IMAGES)
    )


@pytest.mark.parametrize("backbone", ["resnet18", "timm/test_vit"])
def test_timm_opens_a_folder_with_its_head_and_its_transform(cli, photos, tune, backbone):
    words = ["experiment=finetune", "data.root=photos", *tune, f"model.backbone={backbone}"]
    cli("train", *words, "model.normalization=[[0.5,0.4,0.3],[0.2,0.3,0.4]]", "out=run")
    cli("export", "run/checkpoints/last.ckpt", "out=model")
    theirs = timm.create_model("local-dir:model", pretrained=True).eval()
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(theirs))
    batch = torch.stack([transform(Image.fromarray(image.numpy())) for image in IMAGES])
    expected = fl.load_network("run/checkpoints/last.ckpt")(IMAGES)
    torch.testing.assert_close(theirs(batch), expected, rtol=1e-3, atol=1e-4)
    assert theirs.pretrained_cfg["label_names"] == ["blue", "red"]


def test_a_folder_keeps_a_strangers_config(checkpoint, cli):
    Path("model").mkdir()
    Path("model/config.json").write_text("mine")
    assert "no files for timm" in cli("export", checkpoint, "out=model", "overwrite=true")
    assert Path("model/config.json").read_text() == "mine"
    assert "fc.weight" in torch.load("model/backbone.pth")
