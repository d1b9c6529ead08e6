code: ???
out: null
overwrite: false
size: 1024
zoom: 1
center: [0, 0]
points: null  # about 48 a pixel
seed: 0
# In place of a Julia set's own:
c: null
iterations: null
# In place of an L-system's own; `rule` is that of F:
axiom: null
rule: null
angle: null
depth: null
