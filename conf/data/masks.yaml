_target_: fractal_lab.data.masks.MaskData
root: ???  # holds images/ and masks/
classes: 2
colors: auto  # a table of the classes' colours; auto looks for one in root
ignore: null  # a value, or a name in that table
levels: auto  # or [black, white], of images with more than 8 bits
size: 224
val_share: 0.2
crop: 0.5
flip: true
batch_size: 16
workers: auto
