# @package _global_
# The authors' script for 1p-frac (Nakamura et al., 2024), which runs on eight devices. It has not
# been run at that scale here. docs/papers.md says where it differs.
defaults:
  - supervised
  - override /family: single
  - _self_

size: 512
classes: 1000
data:
  images: 1000000  # a thousand of their 80,000 epochs
  batch_size: 32
  augmentation:
    _target_: fractal_lab.data.transforms.Augmentation
    size: 224
    crop: 0.08
    flip: true
    rand_augment: 27  # torchvision counts to 30, so this is timm's 9 of 10
    rand_augment_chance: 0.5
    erase: 0.5
model:
  backbone: timm/vit_tiny_patch16_224
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.05
  no_weight_decay: true
  schedule: cosine
  warm_up: 0.0000625  # 5 of their epochs
  label_smoothing: 0.1
  mixup: 0.8
  cutmix: 1.0
  drop_path: 0.1
  normalization: [[0.5, 0.5, 0.5], [0.5, 0.5, 0.5]]
trainer:
  max_epochs: 80
