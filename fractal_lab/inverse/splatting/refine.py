"""A short joint refinement of a given code by splatting, in the code's own frame."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import minimize_scalar

from fractal_lab.inverse.splatting.drawing import BinnedSplats, Trajectories
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.inverse.splatting.objectives import MipError
from fractal_lab.inverse.splatting.parameterizations import Direct
from fractal_lab.inverse.splatting.strategies import Descent
from fractal_lab.ops import splat


def refine(
    target: np.ndarray,  # (S, S)
    maps: np.ndarray,  # (N, 2, 3)
    stride: float,
    steps: int,
    by_area: bool,
    rng: np.random.Generator,
    after_step: Callable[[], None],
) -> np.ndarray:
    """The maps after `steps` Adam steps, the first of which move them by about `stride` pixels."""
    direct = Direct(len(maps), rng)
    direct.assign(torch.tensor(maps).float())
    length, choice = 160, "determinant" if by_area else "uniform"
    count = int(np.clip(12 * target.sum() / length, 300, 2000))
    trajectories = Trajectories(count, length, 40, choice, normalize=False)
    with torch.no_grad():
        matrices, offsets = direct()
        mass = splat(trajectories(matrices, offsets, rng), len(target)).numpy()
    fitted = minimize_scalar(
        lambda log_gain: np.square(np.expm1(-np.exp(log_gain) * mass) + target).sum(),
        bounds=(-4, 1),
        options={"xatol": 0.05},
    )
    splats, descent = BinnedSplats(float(np.exp(fitted.x))), Descent(stride * 2 / len(target), True)
    seed = int(rng.integers(1 << 32))
    objective = {"mse": MipError(1, 2)}
    SplatFit(target, direct, trajectories, splats, objective, [descent], steps, seed).run(
        after_step
    )
    matrices, offsets = direct()
    return torch.cat([matrices, offsets[:, :, None]], dim=2).detach().double().numpy()
