defaults:
  - changes
  - _self_

turn: [24, 11]  # how a system in space is seen, in degrees
