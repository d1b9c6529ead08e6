_target_: fractal_lab.inverse.driver.Search
effort: 1.0
approximation: auto  # of a shape that is no attractor: parts or outline
