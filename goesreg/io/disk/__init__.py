"""Safe disk access: complete reads of local files, and whole writes."""
