_target_: fractal_lab.families.branches.Branches
size: ${size}
classes: ${classes}
seed: ${seed}
widest: 16.0  # pixels across a trunk
cracks: 0.4  # the share of jagged attractors; the rest are smooth trees
noise: 1.1
clutter: 1.0
widening: 1.2  # a mask's width, in that of its curve
margin: 1.1  # further pixels on each side of a crack's mask
