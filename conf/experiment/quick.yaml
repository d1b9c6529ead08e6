# @package _global_
# A real pre-training of about a minute on a laptop.
data:
  classes: 10
  images: 2560
  val_images: 500
  batch_size: 64
  workers: 0
  generator:
    size: 32
    points: 4000
    patch: false
    scale: [0.9, 1.2]
    shift: 0.05
    flips: false
model:
  backbone: resnet18
  optimizer: adamw
  lr: 0.002
  weight_decay: 0.01
  channels_last: true
trainer:
  max_epochs: 2
