_target_: fractal_lab.inverse.driver.Search
effort: 1.0  # multiplies the work that may be spent while the code is not exact
approximation: auto  # of a shape that is no attractor: parts or outline
