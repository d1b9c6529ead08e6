"""LightningDataModules and their data sets."""
