"""What the benchmarks share: their inputs, and the yardsticks of speed."""
