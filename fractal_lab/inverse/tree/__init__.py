"""Finding a tree: its maps, its trunk and its depth."""
