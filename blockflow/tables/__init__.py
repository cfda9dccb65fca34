"""Reads logged tables as spreadsheets and loggers save them."""

from blockflow.tables.format import TableFormat
from blockflow.tables.table import Column, Table, read_table

__all__ = ["Column", "Table", "TableFormat", "read_table"]
