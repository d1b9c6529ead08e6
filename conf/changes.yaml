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
extend: null  # sin, cos or tanh: put g(bx) / b, with a random b, in place of each x
splice: null  # the code that acts outside the boundary; maps pair in order, and any further ones act on both sides
boundary: null  # line, quadrant, diamond or circle, or such as {shape:line,angle:45}
# It may have a center and a radius, which is 1 for piecewise and otherwise 0.5. A line's inside is x < 0.
# In place of a Julia set's own:
c: null
iterations: null
# In place of an L-system's own; `rule` is that of F:
axiom: null
rule: null
angle: null
depth: null  # or a tree's, which may be inf
