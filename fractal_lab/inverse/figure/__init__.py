"""From a picture to the shape in it: its ground, and the furniture of plots and windows."""
