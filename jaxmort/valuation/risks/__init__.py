"""What moves a fund's value: the trend, one year's news, and who dies when."""
