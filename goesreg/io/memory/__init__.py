"""What people hold in memory, to and from `Channel`."""
