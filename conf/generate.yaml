defaults:
  - _self_
  - dataset: graham
  - cluster: null

count: ???
out: null
overwrite: false
seed: 0
shard_size: 1000
part: 0  # K/N: one of N shares of the work; or a number below `parts`
parts: 1
