_target_: fractal_lab.families.leaves.DeadLeaves
size: ${size}
classes: ${classes}
seed: ${seed}
shape: mixed  # or disc, square, oriented_square, rectangle, triangle, quadrilateral
smallest: 0.03
fractals: 0.0
colours: uniform  # or natural
shading: 0.0
texture: 0.0
shift: 0.1
samples: 1  # a side of each pixel; more soften the edges
