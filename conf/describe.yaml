defaults:
  - changes
  - _self_

against: null  # a code or a picture, for the Hausdorff distance
size: 2048
foreground: auto
# For a folder of masks or photographs, or for one with a checkpoint or a unit:
pixel_size: auto  # the side of a pixel; auto takes that of a TIFF file, and otherwise counts pixels
unit: null  # that of pixel_size, such as um
field_of_view: auto  # or false, or a mask's file; auto leaves out the dark surround of a photograph
exclude: null  # patterns of files to leave out, such as '*.png'
checkpoint: null  # branches, cracks, or a segmenter of your own, which finds the curves
masks: null  # with a checkpoint: a folder of corrected masks, named as in masks/, to use in its place
# With a checkpoint, as for predict:
structures: auto
width: auto
channel: null
levels: null
backbone: null
imports: null
