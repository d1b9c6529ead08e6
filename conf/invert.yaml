defaults:
  - _self_
  - method: search
  - ablation: null
  - logger: null
  - cluster: null

image: ???  # a picture, or a folder of them
out: null
overwrite: false
seed: 0  # the same seed gives the same code
kind: auto  # or affine, tree, julia, lsystem; maps, start and mask imply affine, and root a tree
maps: null  # the most maps; by default 48 for the search, and 10 for the paper's method
start: null  # a code to begin from, placed as render would draw it
checkpoint: null  # a network whose prediction is a start
foreground: auto  # or light, dark, alpha, or the shape's colour
crop: null  # [left, top, right, bottom], as shares of the width and height
root: null  # [x, y], as such shares: where a photographed tree begins
mask: null  # a picture of the same proportions that is white, or opaque, on the subject
xticks: null  # [first, last]: the values of a plot's outer labelled ticks
yticks: null
xlim: null  # or [low, high]: those at the edges of its axes
ylim: null
part: null  # K/N: one of N shares of the work
