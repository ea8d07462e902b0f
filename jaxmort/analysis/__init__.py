"""What is done with any fit. Nothing here asks which model it was."""
