"""The differentiable operators. Importing this registers them under `torch.ops.fractal_lab`.

`chaos_game.py`, `splat.py` and `ssim.py` define them. Each has three versions, among which
`backends.py` chooses: plain PyTorch in `reference.py`, Numba in `cpu/` and Triton in `cuda.py`.

In every version, the passes of the operator NAME are the functions `NAME` and `NAME_backward`.
The compiled kernels behind them are `_NAME_kernel` and `_NAME_backward_kernel`.
"""

from fractal_lab.ops.chaos_game import chaos_game, draw_choices
from fractal_lab.ops.splat import splat
from fractal_lab.ops.ssim import ssim, ssim_moments

__all__ = ["chaos_game", "draw_choices", "splat", "ssim", "ssim_moments"]
