"""Label tables in files. `read.read_tables` takes each file through four steps.

1. **Bytes.** `formats` tells the format by the content. For text, `encoding` finds the encoding.
2. **Layout.** For text and sheets, `text` finds the delimiter, `layout` the titles and `header`
   the column names, and `body` parses the rows. `parquet`, `npy` and `h5ad` have a layout
   already. Each gives a `Source`, which `reshape` makes wide if it is long or transposed.
3. **Columns.** `choice` picks the ids and the runs, from the `traits` of each column, the tests in
   `ids`, and the user's `request`.
4. **Codes.** `table` reads the chosen columns once, and `coding` stores them as small codes.

`join` then puts the tables of several files together. Throughout, `cells` says what a cell's text
means, and `arrays` moves data between Arrow and NumPy.
"""

from .read import expand_wildcards, read_tables
from .request import Request
from .table import LabelTable

__all__ = ["LabelTable", "Request", "expand_wildcards", "read_tables"]
