# @package _global_
# The fine-tuning on small data sets that DeiT's authors give (Touvron et al., 2021), without their
# repeated augmentation. Their batch of 768 is eight devices. It has not been run at that scale.
defaults:
  - override /data: photos

data:
  batch_size: 96
  resize: crop
  crop: 0.08
  rand_augment: 27  # torchvision counts to 30, so this is timm's 9 of 10
  rand_augment_chance: 0.5
model:
  optimizer: sgd
  lr: 0.01
  weight_decay: 1.0e-4
  no_weight_decay: true
  schedule: cosine
  warm_up: 0.005
  label_smoothing: 0.1
  mixup: 0.8
  cutmix: 1.0
  backbone: timm/deit_tiny_patch16_224
trainer:
  max_epochs: 1000
