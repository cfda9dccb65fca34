"""Reads logged tables as spreadsheets and loggers save them."""

from blockflow.data.tables.table import Column, Table
from blockflow.data.tables.table_files import read_table
from blockflow.data.tables.table_format import TableFormat

__all__ = ["Column", "Table", "TableFormat", "read_table"]
