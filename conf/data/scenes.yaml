defaults:
  - fractals
  - _self_

_target_: fractal_lab.data.fractals.FractalSceneData
objects: [1, 5]
sides: [0.15, 0.6]
cache: 512
