defaults:
  - _self_
  - method: search
  - ablation: null
  - cluster: null

cases: null  # a test set; without one, `count` cases of `size` pixels are made
count: 24
size: 1024
codes: null  # score these instead of inverting
out: null
overwrite: false
seed: 0
kind: auto  # or affine, tree, julia, lsystem
maps: null
lpips: true
follows: code  # SSIM and LPIPS as in the authors' code, or with text as the libraries have them
alexnet: null
part: null  # K/N: one of N shares of the work
