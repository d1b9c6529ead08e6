"""What `train` and `test` put around Lightning's trainer."""
