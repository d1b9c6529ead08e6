# @package method
# One sample a pixel.
splats:
  sigma: 1.0
  supersample: 1
