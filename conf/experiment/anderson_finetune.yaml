# @package _global_
# Anderson and Farrell's fine-tuning on fine-grained classes. From scratch they take model.lr=0.15
# and model.head_lr=null.
defaults:
  - override /data: photos

data:
  resize: crop
  crop: 0.2
  jitter: 0.25
  batch_size: 16
model:
  lr: 0.015
  head_lr: 0.15
  weight_decay: 5.0e-5
  warm_up: 0.1
  cycle_momentum: true
  normalization: [[0.5, 0.5, 0.5], [0.5, 0.5, 0.5]]
trainer:
  max_epochs: 150
