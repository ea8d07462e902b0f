"""The first step: from bytes to a `Page` of cells."""
