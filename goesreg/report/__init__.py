"""Self-contained HTML pages. The pictures need matplotlib, from the extra `report`."""
