_target_: fractal_lab.data.fractals.FractalData
classes: 1000
systems_per_class: 1
maps: [2, 4]
kind: affine  # or bounded_derivative, unit_derivative, bounded_range, piecewise, spliced, tree
source: null  # a class-set file, or a folder of FractalDB category files
images: 1000000  # an epoch
val_images: 10000
cache: 0
reuse: recolour  # or affine: how a cached fractal is changed
batch_size: 64  # on each device
workers: auto
watch: null  # a folder of real images in classes, for val/knn
watched: 3000
generator:
  _target_: fractal_lab.families.generator.ImageGenerator
  size: 224
  points: 100000
  patch: true
  color: true
  background: true
  probabilities: system  # or determinant, area, uniform
  jitter: [0.8, 1.1]
  scale: [0.5, 2.0]
  shift: 0.2
  flips: true
  blur: 0.5
