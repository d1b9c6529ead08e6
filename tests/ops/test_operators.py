import sys
from types import SimpleNamespace

import numpy as np
import pytest
import pytorch_msssim
import torch
from torch.autograd import gradcheck
from torch.library import opcheck

from fractal_lab.ops import (
    backends,
    chaos_game,
    checking,
    cpu,
    draw_choices,
    reference,
    splat,
    ssim,
    ssim_moments,
)
from fractal_lab.ops.cpu.winograd import Filters

DEVICES = ["cpu", *["cuda"] * torch.cuda.is_available()]
MODES = [(0.0, 1), (0.5, 1), (2.5, 5), (1.3, 2), (3.0, 7)]


def game(length=12, width=7, maps=3, dtype=torch.float64, device="cpu"):
    torch.manual_seed(0)
    floats = [torch.rand(maps, 2, 2) - 0.5, torch.rand(maps, 2), torch.rand(width, 2)]
    matrices, offsets, starts = (each.to(device, dtype).requires_grad_() for each in floats)
    return matrices, offsets, torch.randint(maps, (length, width), device=device), starts


def cloud(count=40, dtype=torch.float64, device="cpu"):
    torch.manual_seed(1)
    return (2.4 * torch.rand(count, 2) - 1.2).to(device, dtype).requires_grad_()


def assert_same(ours, theirs, inputs, tolerance):
    weights = torch.rand_like(ours)
    results = [(each, *torch.autograd.grad(each, inputs, weights)) for each in (ours, theirs)]
    for first, second in zip(*results, strict=True):
        assert (first - second).norm() <= tolerance * second.norm()


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-10), (torch.float32, 2e-3)])
class TestAgainstTheReference:
    def test_chaos_game(self, device, dtype, tolerance):
        inputs = game(30, 1100, 20, dtype, device)
        floats = [each for each in inputs if each.requires_grad]
        assert_same(chaos_game(*inputs), reference.chaos_game(*inputs), floats, tolerance)

    @pytest.mark.parametrize("mode", MODES)
    @pytest.mark.parametrize("size", [9, 70])
    def test_splat(self, device, dtype, tolerance, mode, size):
        points = cloud(size * 30, dtype, device)
        ours, theirs = splat(points, size, *mode), reference.splat(points, size, *mode)
        assert_same(ours, theirs, [points], tolerance)

    @pytest.mark.parametrize("padded", [False, True])
    @pytest.mark.parametrize("shape", [(11, 11), (37, 70), (54, 22)])
    def test_ssim_is_that_of_another_library(self, device, dtype, tolerance, padded, shape):
        torch.manual_seed(0)
        image, noise = torch.rand(2, *shape).to(device, dtype) ** 3
        pair = [image.requires_grad_(), (image.detach() + noise) / 2]
        bell = torch.exp(-((torch.arange(11.0).to(image) - 5) ** 2) / 4.5)[None, None, None]
        wide = [torch.nn.functional.pad(each, [5 * padded] * 4)[None, None] for each in pair]
        theirs = pytorch_msssim.ssim(*wide, data_range=1.0, win=bell / bell.sum())
        assert_same(ssim(*pair, padded), theirs, [image], tolerance)


@pytest.mark.parametrize("device", DEVICES)
def test_chaos_game_passes_gradcheck_and_opcheck(device):
    assert gradcheck(chaos_game, game(device=device))
    opcheck(torch.ops.fractal_lab.chaos_game, game(device=device))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("mode", MODES[:3:2])
def test_splat_passes_gradcheck_and_opcheck(device, mode):
    arguments = (cloud(12, device=device), 6, *mode)
    assert gradcheck(splat, arguments, nondet_tol=1e-12)
    opcheck(torch.ops.fractal_lab.splat, arguments)


@pytest.mark.parametrize("device", DEVICES)
def test_ssim_passes_gradcheck_and_opcheck(device):
    image, target = (torch.rand(12, 13).to(device, torch.float64) for _ in range(2))
    arguments = (image.requires_grad_(), target, ssim_moments(target), 0)
    opcheck(torch.ops.fractal_lab.ssim, arguments)
    assert gradcheck(ssim, (image, target))
    assert gradcheck(ssim, (image, target.requires_grad_()))


def test_ssim_refuses_what_does_not_fit():
    image = torch.rand(16, 16)
    with pytest.raises(ValueError, match="one shape"):
        ssim(image, image[1:])
    with pytest.raises(ValueError, match="hold a window"):
        ssim(image[:9], image[:9])
    with pytest.raises(ValueError, match="same padding"):
        ssim(image, image, True, ssim_moments(image))


@pytest.mark.parametrize(("width", "padding"), [(3, 0), (3, 1), (3, 2), (5, 2)])
@pytest.mark.parametrize("shape", [(3, 3), (9, 14), (61, 47)])
def test_winograds_convolution_is_pytorchs(width, padding, shape):
    torch.manual_seed(0)
    weights, picture = torch.randn(48, 32, width, width), torch.randn(*shape, 32)
    expected = torch.conv2d(picture.permute(2, 0, 1), weights, padding=padding).permute(1, 2, 0)
    found = torch.from_numpy(Filters(weights.numpy(), padding)(picture.numpy()))
    assert (found - expected).norm() < 1e-5 * expected.norm()


def test_a_kernel_that_raises_or_gives_nan_does_not_agree():
    changed = {"splat": lambda *_: 1 / 0, "ssim_backward": lambda *given: given[1] * torch.nan}
    rows = checking.compared(SimpleNamespace(**vars(cpu) | changed), torch.device("cpu"))
    failures = {row.name: row.failure[:4] for row in rows if not row.agrees}
    assert failures == {"fast splat": "Zero", "exact splat": "Zero", "ssim, backward": ""}


def test_one_map_gives_the_geometric_series():
    points = chaos_game(
        torch.eye(2)[None] / 2, torch.ones(1, 2), torch.zeros(5, 1).long(), torch.zeros(1, 2)
    )
    assert points[:, 0, 0].tolist() == [1, 1.5, 1.75, 1.875, 1.9375]


def test_one_point_lands_where_it_should_with_y_up():
    point = torch.tensor([[0.25, 0.5]])
    assert splat(point, 4).tolist() == [[0, 0, 0.5, 0], [0, 0, 0.5, 0], [0] * 4, [0] * 4]
    area = 2 * np.pi * 2.5**2 * (1 - np.exp(-4.5)) / 25
    assert splat(point, 16, 2.5, 5).sum().item() == pytest.approx(area, rel=0.005)


@pytest.mark.parametrize("mode", MODES)
def test_wild_points_add_nothing_and_get_no_gradient(mode):
    wild = torch.tensor([[torch.nan, 0], [torch.inf, 0], [0, -3e38], [50, 0.1]], requires_grad=True)
    image = splat(wild, 8, *mode)
    image.sum().backward()
    assert not image.any()
    assert not wild.grad.any()


def test_bad_arguments_are_refused():
    matrices, offsets, choices, starts = game()
    with pytest.raises(IndexError):
        chaos_game(matrices, offsets, choices + 1, starts)
    with pytest.raises(ValueError, match="shapes"):
        chaos_game(matrices, offsets[:2], choices, starts)
    with pytest.raises(ValueError, match="shape"):
        splat(torch.zeros(3, 3), 8)


def test_choices_follow_the_probabilities(rng):
    choices = draw_choices(np.array([0.1, 0, 0.9]), 100, 500, rng)
    assert np.bincount(choices.flatten()) / 50_000 == pytest.approx([0.1, 0, 0.9], abs=0.005)


@pytest.mark.parametrize("mode", MODES)
def test_the_fallbacks_own_backward_splat_is_right(mode):
    points, grad = cloud().detach(), torch.rand(7, 7, dtype=torch.float64)
    torch.testing.assert_close(*(b.splat_backward(grad, points, *mode) for b in (reference, cpu)))


def test_the_fallbacks_own_backward_chaos_game_is_right():
    matrices, offsets, choices, starts = (each.detach() for each in game())
    trail = cpu.chaos_game(matrices, offsets, choices, starts)
    saved = (torch.rand_like(trail), matrices, choices, starts, trail)
    torch.testing.assert_close(*(b.chaos_game_backward(*saved) for b in (reference, cpu)))


def test_without_triton_cuda_takes_the_reference_and_says_so_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "fractal_lab.ops.cuda", None)
    backends.backend.cache_clear()
    backends.kernels_for.cache_clear()
    with pytest.warns(UserWarning, match="Triton") as warnings:
        assert [backends.backend("cuda") for _ in range(3)] == [reference] * 3
    backends.backend.cache_clear()
    backends.kernels_for.cache_clear()
    assert len(warnings) == 1


@pytest.mark.parametrize("device", DEVICES)
def test_the_backward_operators_give_the_shapes_and_strides_that_a_compiler_is_told(device):
    matrices, offsets, choices, starts = (each.detach() for each in game(device=device))
    trail = chaos_game(matrices, offsets, choices, starts)
    image, target, *slopes = torch.rand(5, 12, 12).to(trail)
    operators = torch.ops.fractal_lab
    for operator, arguments in [
        (operators.chaos_game_backward, (torch.rand_like(trail), matrices, choices, starts, trail)),
        (operators.splat_backward, (image, starts, 0.0, 1)),
        (operators.splat_backward, (image, starts, 1.0, 2)),
        (operators.ssim_backward, (torch.stack(slopes), image, target, 5)),
    ]:
        opcheck(operator, arguments, test_utils=("test_schema", "test_faketensor"))


@pytest.mark.parametrize("device", DEVICES)
def test_torch_compile_passes_through_the_operators(device):
    def picture(*inputs):
        points = chaos_game(*inputs).reshape(-1, 2) - 0.5
        return splat(points, 8) + ssim(splat(points, 8, 1.0, 2), torch.eye(8).to(points), True)

    inputs = game(device=device)
    # Inductor's C++ is slow to build, and relies only on what `opcheck` checks of the operators.
    backend = "aot_eager" if device == "cpu" else "inductor"
    compiled = torch.compile(picture, fullgraph=True, backend=backend)
    assert_same(compiled(*inputs), picture(*inputs), inputs[:2], 1e-10)
