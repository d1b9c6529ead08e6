"""The operators, forward and backward, against plain autograd at the splatting paper's size."""

import numpy as np
import torch
from support.yardsticks import autograd_step, seconds

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.ops import chaos_game, draw_choices, reference, splat, ssim, ssim_moments


def main() -> None:
    rng = np.random.default_rng(0)
    system = fl.sample_system(10, rng).fitted(1.5)
    matrices, offsets = (
        torch.tensor(array).float().requires_grad_() for array in (system.matrices, system.offsets)
    )

    def trajectories() -> torch.Tensor:
        choices = draw_choices(system.probabilities, 250, 2000, rng)
        return chaos_game(matrices, offsets, choices, torch.rand(2000, 2))

    grad, plain = torch.rand(250, 2000, 2), autograd_step()
    given = (
        matrices,
        offsets,
        draw_choices(system.probabilities, 250, 2000, rng),
        torch.rand(2000, 2),
    )
    times = {
        "chaos_game, 2,000 x 250": (plain, seconds(lambda: chaos_game(*given).backward(grad), 100)),
        "the same, drawing the choices too": (
            plain,
            seconds(lambda: trajectories().backward(grad), 100),
        ),
        "and with the yardstick's loss in torch": (
            plain,
            seconds(lambda: trajectories()[10:].square().sum().backward(), 100),
        ),
    }
    cloud = trajectories()[10:].detach().reshape(-1, 2)
    # Autograd would need many gigabytes for the paper's Gaussians, so those are a sixteenth.
    for name, points, *mode in (
        ("splat, fast, 480,000 points at 1024 px", cloud, 1024, 0.0, 1),
        ("splat, exact, 30,000 points at 256 px", cloud[:30_000], 256, 2.5, 5),
    ):
        leaf, pull = points.clone().requires_grad_(), torch.rand(mode[0], mode[0])
        times[name] = tuple(
            seconds(lambda f=version, p=leaf, m=mode, g=pull: f(p, *m).backward(g), repeats)
            for version, repeats in ((reference.splat, 5), (splat, 30))
        )
    image, target = torch.rand(1024, 1024).requires_grad_(), torch.rand(1024, 1024)
    moments = ssim_moments(target)
    times["ssim at 1024 px"] = (
        seconds(lambda: reference.ssim(image, target, moments, 0)[0].backward(), 5),
        seconds(lambda: ssim(image, target, moments=moments).backward(), 30),
    )
    rows = [
        {"operator": name, "autograd ms": 1e3 * slow, "tuned ms": 1e3 * fast, "ratio": slow / fast}
        for name, (slow, fast) in times.items()
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
