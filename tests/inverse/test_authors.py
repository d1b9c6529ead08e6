"""Values that the functions of sshadr/chaotic-fractals and andytu28/LearningFractals gave."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import fractal_lab as fl
from fractal_lab.cli.config import build, compose
from fractal_lab.inverse.evaluation import Upsampling, make_case, score, views_of
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.inverse.splatting import objectives
from fractal_lab.inverse.splatting.drawing import GaussianSplats, Trajectories, normalization
from fractal_lab.inverse.splatting.learning_fractals import Angles, KernelSums
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.inverse.splatting.parameterizations import QR
from fractal_lab.inverse.splatting.strategies import Annealing
from fractal_lab.measure.scores import overlap

pytestmark = pytest.mark.slow

Y, X = torch.meshgrid(*[torch.linspace(-1, 1, 64)] * 2, indexing="ij")
IMAGE = (torch.sin(9 * X + 4 * Y * Y) * (1 - X * X) * (1 - Y * Y)).clamp(0)
TARGET = (0.8 * torch.cos(7 * Y - 5 * X * Y) * (1.2 - (X - 0.2) ** 2 - Y * Y).clamp(0)).clamp(0, 1)
RAW = torch.sin(torch.arange(36.0) * 1.7).view(3, 12)
_PARTS = {"left": (0, 4), "scales": (4, 6), "right": (6, 10), "offsets": (10, 12)}


def near(values):
    return pytest.approx(values, abs=2e-4)


def maps_of(raw, rng):
    maps = QR(len(raw), rng)
    for name, (start, end) in _PARTS.items():
        maps.raw[name].data = raw[:, start:end].reshape(maps.raw[name].shape).clone()
    return maps


def test_each_term_of_the_objective(alexnet, rng):
    terms = [objectives.MipError(levels=6), objectives.Dissimilarity(), objectives.Moments()]
    terms += [objectives.Perceptual(alexnet=alexnet), objectives.Regularizer()]
    values = [term(IMAGE, TARGET, maps_of(RAW, rng)).item() for term in terms]
    assert [*values[:4], 0.01 * values[4]] == near([0.1104, 1 - 0.1910, 4.6616, 0.5468, 0.1620])


def test_the_metrics(alexnet):
    scores = score([TARGET.numpy()], [IMAGE.numpy()], load_lpips(alexnet))
    names = ("f1", "iou", "psnr", "ssim", "lpips")
    assert [scores[name] for name in names] == near([0.4889, 0.3235, 10.4058, 0.1910, 0.5468])


def test_the_matrices_their_start_and_the_frame(rng):
    expected = [0.5347, 0.4356, -0.3923, 0.4815, 0.5565, -0.0961, -0.2478, 0.4970, -0.1894, -0.2434]
    assert maps_of(RAW, rng)()[0].flatten()[:10].tolist() == near(expected)
    scales = QR(500, rng).raw["scales"]
    assert (scales.min().item(), scales.max().item()) == pytest.approx((0, 1), abs=0.02)
    scale, shift = normalization(points := RAW.view(18, 2))
    assert (points * scale + shift)[:2].flatten().tolist() == near([-0.0106, 0.75, -0.2034, -0.697])
    assert Trajectories().probabilities(maps_of(RAW, rng)()[0]) == near([1 / 3] * 3)


def test_an_annealing_phase(rng):
    """Their loop was given these random numbers, and the same energy."""
    fit = SplatFit(TARGET.numpy(), maps_of(RAW[:1], rng), Trajectories(), None, {}, [], 1000, 0)
    fit.done, raw = 249, fit.maps.raw
    fit.maps.vector = lambda: torch.cat([raw[name].detach().flatten() for name in _PARTS])

    def set_vector(vector):
        for name, (start, end) in _PARTS.items():
            raw[name].data = vector[start:end].view_as(raw[name]).clone()

    fit.maps.set_vector = set_vector
    fit.energy = lambda vector, _: set_vector(vector) or (vector - 0.5).square().mean().item()
    Annealing().step(fit, np.random.default_rng(0))
    expected = [0.131, 0.7996, -0.3625, -0.8327, 0.1566, 0.8564, -0.7871, -0.6017, 0.8478, 0.4271]
    assert fit.maps.vector()[:10].tolist() == near(expected)


def test_learning_fractals_matrices_and_picture(rng):
    (maps := Angles(3, rng)).raw["shapes"].data = RAW[:, :6]
    expected = [0.2389, -0.3653, 0.2375, 0.1553, 0.2012, 0.4764, 0.1951, -0.3414, -0.3253, -0.4485]
    assert maps()[0].flatten()[:10].tolist() == near(expected)
    # Their first coordinate is the row, and their frame ends at the outer pixels' centres.
    (image,) = KernelSums(1)(RAW.view(18, 2).flip(1) * torch.tensor([7 / 8, -7 / 8]), 8)
    assert image[2].tolist() == near([1, 1, 0.5848, 0.1071, 0.0313, 0.1238, 0.6946, 1])


@pytest.mark.parametrize("name", ["paper_small", "learning_fractals"])
def test_the_method_descends(name, triangle_file):
    words = [f"method={name}", "method.size=32", "method.steps=120", "method.trajectories.count=20"]
    words += ["ablation=no_lpips", "method.objective.mse.levels=4"] * (name == "paper_small")
    losses, method = [], build(compose("invert", words).method)
    report = lambda _, state: losses.append(float(state.split()[-1]))  # noqa: E731
    code = fl.invert(triangle_file, method, report=report).system
    assert np.mean(losses[-10:]) < 0.7 * np.mean(losses[:3])
    assert overlap(fl.draw(fl.load("sierpinski"), 16), fl.draw(code, 16), 0.2)[1] > 0.4


def test_the_code_of_the_least_loss_is_kept(rng):
    parts = (QR(2, rng), Trajectories(2, 20), GaussianSplats(1, 1), {}, [], 3, 0)
    fit, seen = SplatFit(TARGET.numpy(), *parts), []
    for loss in (3.0, 1.0, 2.0, float("nan")):
        fit.maps.set_vector(fit.maps.vector() + 1)
        seen.append(fit.maps.vector())
        fit.note(loss)
    assert torch.equal(fit.memory["best"], seen[1])


def test_a_code_of_the_authors_is_scored_centred_and_scaled():
    case = make_case(Path("cases"), 0, 0, 96)
    moved = case.system.moved(0.3, (0.2, -0.4))
    Path("theirs.json").write_text(
        json.dumps({"opt_matrices": moved.matrices.tolist(), "opt_vectors": moved.offsets.tolist()})
    )
    truth, theirs = (views_of(each, case, 96, 0) for each in (case.system, fl.load("theirs.json")))
    assert score(truth, theirs, None)["iou"] > 0.9


def test_upsampling_is_exact_on_the_whole_picture_and_blurs_a_zoom(cli, refused):
    case = make_case(Path("cases"), 0, 0, 96)
    truths, found = views_of(case.system, case, 96, 0), Upsampling().views(case, 96)
    assert np.abs(truths[0] - found[0]).mean() < 0.002
    for truth, view in zip(truths[1:4], found[1:4], strict=True):
        assert overlap(truth, view, 0.1)[1] > max(0.7, overlap(truth, view[::-1], 0.1)[1])
    assert "all" in cli("evaluate", "cases", "method=upsampling", "lpips=false", "out=floor")
    assert "gives no code" in refused("invert", case.picture, "method=upsampling", "out=none")
