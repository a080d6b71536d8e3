"""TRANSITIONAL"""

from goesreg.batch.settings import read_pinned as read_pinned
