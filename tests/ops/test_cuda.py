"""The Triton kernels without a GPU. With one, `test_operators.py` runs them for real."""

import pytest

triton = pytest.importorskip("triton")

# Triton reads TRITON_INTERPRET when a kernel is defined, so this needs a process of its own.
INTERPRETED = """
import torch
from fractal_lab.ops import cuda, reference

def same(ours, theirs):
    for first, second in zip(ours, theirs, strict=True):
        assert second.norm() > 0 and (first - second).norm() <= tolerance * second.norm()

torch.manual_seed(0)
for dtype, tolerance in ((torch.float64, 1e-10), (torch.float32, 1e-3)):
    floats = [torch.rand(18, 2, 2) - 0.5, torch.rand(18, 2), torch.rand(40, 2)]
    floats = [each.to(dtype).requires_grad_() for each in floats]
    matrices, offsets, starts = (each.detach() for each in floats)
    choices = torch.randint(18, (6, 40), dtype=torch.int16)
    expected = reference.chaos_game(floats[0], floats[1], choices, floats[2])
    grad, points = torch.rand_like(expected), cuda.chaos_game(matrices, offsets, choices, starts)
    same(
        [points, *cuda.chaos_game_backward(grad, matrices, choices, starts, points)],
        [expected, *torch.autograd.grad(expected, floats, grad)],
    )
    for mode in ((0.0, 1), (2.5, 5), (0.7, 1)):
        cloud = (2.4 * torch.rand(100, 2) - 1.2).to(dtype)
        cloud[:2, 0] = torch.tensor([torch.nan, 1e30])
        expected = reference.splat(cloud.requires_grad_(), 11, *mode)
        grad, plain = torch.rand_like(expected), cloud.detach()
        same(
            [cuda.splat(plain, 11, *mode), cuda.splat_backward(grad, plain, *mode)],
            [expected, *torch.autograd.grad(expected, cloud, grad)],
        )
    for rim in (0, 5):
        image, target = torch.rand(2, 23, 37).to(dtype)
        moments = reference.ssim_moments(target, rim)
        expected = reference.ssim(image.requires_grad_(), target, moments, rim)[0]
        value, slopes = cuda.ssim(image.detach(), target, moments, rim)
        same(
            [value, cuda.ssim_backward(slopes, image.detach(), target, rim) / slopes[0].numel()],
            [expected, *torch.autograd.grad(expected, image)],
        )
assert cuda._constants.cache_info().misses == 8, "each set of constants is sent once"
print("agree")
"""

# There is no GPU, so the comparison that a GPU would get is made on the CPU, by the interpreter.
BROKEN = """
import runpy, sys, types, warnings
from pathlib import Path
import torch
from fractal_lab.cli.main import main
from fractal_lab.ops import backends, checking, cuda, reference

backends.compared = lambda kernels, _: checking.compared(kernels, torch.device("cpu"), 12)
checking._seconds = lambda *_: 1.0  # timing would run each kernel three times more
assert backends.backend("cuda") is cuda
source = Path(cuda.__file__).read_text()
broken = source.replace("+ 2 * x * tl.load", "+ x * tl.load")
Path("cuda.py").write_text(broken)
assert broken != source
vars(cuda).update(runpy.run_path("cuda.py", run_name=cuda.__name__))
backends.backend.cache_clear()
with warnings.catch_warnings(record=True) as warned:
    assert [backends.backend("cuda"), backends.backend("cuda")] == [reference] * 2
print(len(warned), warned[0].message)
print("exit", main(["check", "tasks=false"]))
"""


def test_the_kernels_agree_with_the_references_and_a_broken_one_is_noticed(python):
    agreement, *lines = python("-c", INTERPRETED + BROKEN, TRITON_INTERPRET="1").stdout.splitlines()
    assert agreement == "agree"
    assert lines[0].startswith("1 On cuda, a kernel fails or differs")
    assert "(ssim, backward)" in lines[0]
    (wrong,) = (line for line in lines if line.endswith("differs from the reference |"))
    assert [cell.strip() for cell in wrong.split("|")[2:4]] == ["Triton", "ssim, backward"]
    assert lines[-2:] == ["1 of these checks failed.", "exit 1"]


def variants():
    from fractal_lab.ops import cuda

    yield cuda._chaos_game_kernel, {"BLOCK": cuda.TRAJECTORY_BLOCK}, 1
    yield cuda._chaos_game_backward_kernel, {"BLOCK": cuda.TRAJECTORY_BLOCK, "MAPS": 16}, 1
    for kernel in (cuda._ssim_kernel, cuda._ssim_backward_kernel):
        yield kernel, {"BLOCK": cuda.PIXEL_BLOCK, "WINDOW": 11}, 4
    for kernel in (cuda._splat_kernel, cuda._splat_backward_kernel):
        for width in (2, 16):
            shape = {"BLOCK": cuda.POINT_BLOCK, "WIDTH": width, "COLUMNS": width}
            yield kernel, {**shape, "GAUSSIAN": width > 2}, 4


@pytest.mark.parametrize(("capability", "real"), [(80, "fp32"), (90, "fp32"), (90, "fp64")])
def test_the_kernels_compile(capability, real):
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    whole = ["count", "length", "width", "side", "height", "rim"]
    types = {"choices": "*i16", **dict.fromkeys(whole, "i32")}
    for kernel, constants, warps in variants():
        kinds = {**types, **dict.fromkeys(constants, "constexpr")}
        signature = {name: kinds.get(name, f"*{real}") for name in kernel.arg_names}
        source, target = ASTSource(kernel, signature, constants), GPUTarget("cuda", capability, 32)
        compiled = triton.compile(source, target, {"num_warps": warps})
        assert compiled.asm["cubin"].startswith(b"\x7fELF")
        assert f"sm_{capability}" in compiled.asm["ptx"]
