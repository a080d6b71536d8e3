"""File formats: each reads to a Channel and writes from one."""
