"""Fitting all maps at once through differentiable splatting."""
