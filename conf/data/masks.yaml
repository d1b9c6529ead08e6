_target_: fractal_lab.data.masks.MaskData
root: ???  # holds images/ and masks/
classes: 2
size: 224
val_share: 0.2
crop: 0.5
flip: true
batch_size: 16
workers: auto
