# Add a part with +family@family.families.NAME=NAME, and drop one with a weight of 0.
defaults:
  - ifs@families.ifs
  - atoms@families.atoms
  - leaves@families.leaves
  - fractal_leaves@families.fractal_leaves
  - single@families.single
  - julia@families.julia
  - _self_

_target_: fractal_lab.families.mixture.Mixture
classes: ${classes}
weights: {ifs: 1, atoms: 1, leaves: 1, fractal_leaves: 1, single: 0, julia: 1}
