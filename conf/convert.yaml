defaults:
  - changes
  - _self_

format: null  # by the extension, or json, ifs, l, csv, flame, splatting, txt, tex, py
