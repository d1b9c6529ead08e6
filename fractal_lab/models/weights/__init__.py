"""Files of weights: checkpoints, the weights of others, and those that we ship."""
