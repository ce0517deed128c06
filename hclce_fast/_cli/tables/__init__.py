"""Label tables in files: what `hclce fit` reads and writes."""

from .output import atomic_output, check_destination, write_result
from .read import read_table
from .table import LabelTable

__all__ = ["LabelTable", "atomic_output", "check_destination", "read_table", "write_result"]
