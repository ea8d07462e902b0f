"""What a fit returns: its series, its tables and its goodness of fit."""
