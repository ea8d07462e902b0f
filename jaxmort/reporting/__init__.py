"""Charts of results, drawn by Matplotlib for the library and by Plotly in the HTML report."""
