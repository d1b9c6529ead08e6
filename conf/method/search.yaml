_target_: fractal_lab.inverse.search.method.Search
effort: 1.0
