code: ???
out: null
overwrite: false
size: 1024
zoom: 1
center: [0, 0]
points: null  # about 48 a pixel
seed: 0
