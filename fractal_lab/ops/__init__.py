"""The differentiable operators. Importing this registers them under `torch.ops.fractal_lab`."""

from fractal_lab.ops.chaos_game import chaos_game, draw_choices
from fractal_lab.ops.splat import splat

__all__ = ["chaos_game", "draw_choices", "splat"]
