# @package _global_
# Tell apart the classes of any family.
defaults:
  - override /data: family
  - override /family: ifs

size: 224
classes: 1000
