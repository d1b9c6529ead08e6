# @package method
# The same splat, half a pixel wide, on one sample a pixel.
splats:
  sigma: 0.5
  supersample: 1
