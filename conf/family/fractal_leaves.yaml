# Shaded and textured leaves in natural colours, of which half are attractors.
defaults:
  - leaves
  - _self_

smallest: 0.1
fractals: 0.5
colours: natural
shading: 0.2
texture: 0.3
