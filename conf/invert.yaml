defaults:
  - _self_
  - method: search
  - ablation: null

image: ???
out: null
overwrite: false
seed: 0
maps: null
start: null
foreground: auto
