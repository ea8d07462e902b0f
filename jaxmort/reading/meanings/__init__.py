"""The third step: from named columns to `Records` of quantities, in standard units."""
