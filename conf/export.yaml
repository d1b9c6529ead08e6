checkpoint: ???
out: null
overwrite: false
classes: 1000
