defaults:
  - _self_
  - method: search
  - ablation: null
  - logger: null
  - cluster: null

image: ???
out: null
overwrite: false
seed: 0
kind: auto  # or affine, tree, julia, lsystem
maps: null
start: null
checkpoint: null  # a network whose prediction is a start
foreground: auto
crop: null  # [left, top, right, bottom], as shares of the width and height
mask: null  # a picture that is white on the subject
root: null  # [x, y], as such shares: where a photographed tree begins
xticks: null  # [first, last]: the values of a plot's outer ticks
yticks: null
xlim: null  # or [low, high]: those at the edges of its axes
ylim: null
part: null  # K/N: one of N shares of the work
