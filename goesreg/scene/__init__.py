"""The scene resolver: from files or data, and options, to a reference and its targets."""
