defaults:
  - _self_
  - dataset: graham

count: ???
out: null
overwrite: false
seed: 0
shard_size: 1000
part: 0  # of `parts` machines
parts: 1
