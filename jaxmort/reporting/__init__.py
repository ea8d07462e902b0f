"""Charts, drawn by Matplotlib for the library and as SVG for the HTML report."""
