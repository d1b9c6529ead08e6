# @package _global_
# The authors' script for VisualAtom-21k (Takashima et al., 2023), which runs on 128 devices. It has
# not been run at that scale here. docs/papers.md says where it differs.
defaults:
  - supervised
  - override /family: atoms
  - _self_

size: 512
classes: 21000
data:
  images: 21000000
  batch_size: 64
  augmentation:
    _target_: fractal_lab.data.transforms.Augmentation
    size: 224
    crop: 0.08
    flip: false
    rand_augment: 27  # torchvision counts to 30, so this is timm's 9 of 10
    rand_augment_chance: 0.5
    erase: 0.25
model:
  backbone: timm/deit_base_patch16_224
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.05
  no_weight_decay: true
  schedule: cosine
  warm_up: 0.0217  # 5,000 of 230,670 steps
  label_smoothing: 0.1
  mixup: 0.8
  cutmix: 1.0
  drop_path: 0.1
trainer:
  max_epochs: 90
