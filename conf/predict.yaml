image: ???
checkpoint: ???
out: null
overwrite: false
top: 3
