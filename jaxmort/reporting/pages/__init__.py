"""What each job's report shows."""
