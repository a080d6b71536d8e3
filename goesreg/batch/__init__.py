"""Register every scene in a folder tree, again and again, unwatched."""
