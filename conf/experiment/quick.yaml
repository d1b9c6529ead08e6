# @package _global_
# A real pre-training of about a minute on two cores: small images, mildly augmented.
data:
  classes: 10
  images: 1280
  val_images: 300
  batch_size: 32
  workers: 0
  generator:
    size: 32
    points: 4000
    scale: [0.9, 1.2]
    shift: 0.05
    flips: false
model:
  backbone: resnet18
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.01
trainer:
  max_epochs: 2
