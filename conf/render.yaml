defaults:
  - changes
  - _self_

size: 1024  # pixels a side
zoom: 1  # the view spans center plus or minus 1 / zoom
center: [0, 0]
snap: false  # move the center onto the attractor, so that no zoom is empty
color: auto  # or coverage, density, map, depth, photo; auto is photo for a Julia set or a tree with colours
turn: [24, 11]  # how a system in space is seen: degrees about y, then about x; further axes are dropped
points: null  # that land in the view; 48 a pixel, and 24 in colour
frames: null  # of an animation from the whole picture to the zoom: .gif, .webp or .png
fps: 20
stages: null  # send a square through all the maps at once, so many times
morph: null  # a second affine code, into which an animation turns the first; 48 frames by default
# To print. With a width or a height, and no zoom or center, the whole shape fills the page.
width: null  # in pixels, or such as 594mm, 20cm, 8in or 600pt
height: null  # with only one of the two, the other follows the shape
dpi: null  # 300
ink: null  # a colour such as navy or '#1b7837'; white, and in SVG and PDF black
ground: null  # likewise, or transparent
palette: null  # one of Matplotlib's, such as viridis, for color=density or map
line: null  # the pen's width; by default a 2000th of the page, and at least a pixel
