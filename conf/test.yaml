defaults:
  - _self_
  - trainer: single

checkpoint: ???
out: null
overwrite: false
data:
  root: ???
  split: auto  # or train, val, test
  dataset: null  # a torchvision name, such as CIFAR100
  download: false
  batch_size: 32
  workers: auto
