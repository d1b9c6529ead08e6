"""Who may write what in a folder of results."""
