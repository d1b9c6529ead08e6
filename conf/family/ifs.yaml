_target_: fractal_lab.families.ifs.IFSFamily
classes: 1000
systems_per_class: 1
maps: [2, 4]
kind: affine
seed: ${seed}
generator:
  _target_: fractal_lab.families.generator.ImageGenerator
  size: ${size}
