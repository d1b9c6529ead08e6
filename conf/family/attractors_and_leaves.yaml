# The images of experiment=laptop. The number of points suits a size of about 40.
defaults:
  - ifs@families.ifs
  - fractal_leaves@families.fractal_leaves
  - _self_

_target_: fractal_lab.families.mixture.Mixture
classes: ${classes}
weights: {ifs: 1, fractal_leaves: 1}
families:
  ifs:
    generator:
      points: 3000
