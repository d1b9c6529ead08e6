_target_: fractal_lab.families.atoms.Atoms
size: ${size}
classes: ${classes}
seed: ${seed}
canvas: 512  # the side at which the lines are drawn
