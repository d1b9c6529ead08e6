points: ???
out: null
overwrite: false
seed: 0
columns: null  # names, or numbers from 1; by default all that hold numbers
held_out: 0.1
# For a picture:
samples: 20000
foreground: auto
# Those of fractal_lab.IFSDensity:
transform: similitude  # or affine
maps: ${default_maps.${transform}}  # a number, or auto
default_maps: {similitude: 3, affine: auto}
effort: 1.0  # of an affine fit
depth: null
init: collage  # or the paper's preselect and random
candidates: 10
restarts: 8
iterations: 300
tolerance: 0.01
batch_size: 500
reflections: false
