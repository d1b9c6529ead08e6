defaults:
  - _self_
  - dataset: graham
  - cluster: null

count: ???
out: null
overwrite: false
seed: 0
shard_size: 1000
part: null  # K/N: one of N shares of the work
