"""The second step: from a page of cells to a `Table` of named columns."""
