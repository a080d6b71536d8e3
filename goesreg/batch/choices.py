"""TRANSITIONAL"""

from goesreg.batch.settings import _words, encode
from goesreg.batch.settings import flag_of as flag_of


def as_words(value: object) -> str:
    return _words(encode(value))
