# What render, view, convert and describe can do to a code before they use it.
code: ???
out: null
overwrite: false
seed: 0
# For the code `random`:
kind: null  # affine, bounded_derivative, unit_derivative, bounded_range, piecewise, spliced or tree
maps: null
functions: null  # sin, cos or tanh, or a pair such as [sin,tanh]
# For an affine code:
order: null  # of a map's six numbers in another program's file, such as abecdf
fit: false  # make it fill the frame, even if it lies within it
extend: null  # functions to bend it with
splice: null  # the code that acts outside the boundary
boundary: null  # line, quadrant, diamond or circle, or such as {shape:line,angle:45}
# In place of a Julia set's own:
c: null
iterations: null
# In place of an L-system's own; `rule` is that of F:
axiom: null
rule: null
angle: null
depth: null  # or a tree's, which may be inf
