_target_: fractal_lab.data.masks.MaskData
root: ???  # holds images/ and masks/
table: null  # a file that names the pictures with their masks
columns: {picture: null, mask: null, split: null, group: null}  # by default found by themselves
exclude: null  # patterns of files to leave out, such as '*.png'
stacks: pages  # or first: what is read of a TIFF file with several pages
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
