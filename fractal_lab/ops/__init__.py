"""The differentiable operators. Importing this registers them under `torch.ops.fractal_lab`."""

from fractal_lab.ops.chaos_game import chaos_game, draw_choices
from fractal_lab.ops.splat import splat
from fractal_lab.ops.ssim import ssim, ssim_moments

__all__ = ["chaos_game", "draw_choices", "splat", "ssim", "ssim_moments"]
