"""Label tables in files. `read.read_tables` takes each file through four steps.

1. **Bytes.** `formats` tells the format by the content, and finds the encoding of text.
2. **Layout.** `text` finds the delimiter and parses the rows, and `header` finds the titles and the
   column names. `binary` reads the other formats. Each gives a `raw.RawTable`, which
   `reshape` makes wide if it is long or transposed.
3. **Columns.** `columns` picks the ids and the runs, from the `traits` of each column, the tests in
   `id_columns`, and the user's flags.
4. **Codes.** `columns` then reads the chosen columns once, and stores them as small codes.

`read` then joins the tables of several files. Throughout, `raw` says what a cell's text means.
"""
