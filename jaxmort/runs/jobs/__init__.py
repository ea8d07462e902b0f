"""What each job computes from its data. Its `compute` takes the arguments of its call."""
