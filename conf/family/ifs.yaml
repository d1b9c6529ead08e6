_target_: fractal_lab.families.ifs.IFSFamily
classes: ${classes}
systems_per_class: 1
maps: [2, 4]
kind: affine
seed: ${seed}
generator:
  _target_: fractal_lab.families.generator.ImageGenerator
  size: ${size}
  points: 100000
