defaults:
  - changes
  - _self_

size: 1024
zoom: 1
center: [0, 0]
snap: false  # move the center onto the attractor
color: auto  # or coverage, density, map, depth, photo
turn: [24, 11]  # how a system in space is seen, in degrees
points: null  # 48 a pixel, and 24 in colour
frames: null  # of an animation from the whole picture to the zoom
fps: 20
stages: null  # of the deterministic algorithm
morph: null  # a second code, into which an animation turns the first
width: null  # in pixels, or such as 594mm, 20cm or 8in
height: null
dpi: null  # 300
ink: null  # a colour such as navy or '#1b7837'
ground: null  # likewise, or transparent
palette: null  # one of Matplotlib's, such as viridis
line: null  # the pen's width; by default a 2000th of the page
