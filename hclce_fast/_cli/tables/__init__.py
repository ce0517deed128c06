"""Label tables in files: what `hclce fit` reads and writes.

`read` opens each file as a `Source` of Arrow batches (`text` and `body`, `workbook`, `parquet`,
`npy`, `h5ad`), which `reshape` makes wide if it is not. `table` picks its columns (`choice`,
`traits`, `ids`) and stores them (`coding`), and `join` puts several files together.
"""

from .output import atomic_output, check_destination, write_result
from .read import read_tables
from .request import Request
from .table import LabelTable

__all__ = [
    "LabelTable",
    "Request",
    "atomic_output",
    "check_destination",
    "read_tables",
    "write_result",
]
