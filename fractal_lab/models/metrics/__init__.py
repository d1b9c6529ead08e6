"""The scores that the tasks log and report."""
