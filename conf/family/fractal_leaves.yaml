# Large, shaded and textured leaves in natural colours, of which some are attractors.
defaults:
  - leaves
  - _self_

smallest: 0.25
fractals: 0.3
colours: natural
shading: 0.2
texture: 0.4
samples: 2
