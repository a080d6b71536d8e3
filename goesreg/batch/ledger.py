"""TRANSITIONAL"""

from typing import Any

from goesreg.batch.table import TABLE as TABLE
from goesreg.batch.table import Table


class Ledger(Table):
    def rows(self, key: str) -> list[Any]:
        return [row.as_cells() for row in super().rows(key)]
