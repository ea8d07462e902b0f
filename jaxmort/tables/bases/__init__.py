"""One-year probabilities of death by age and calendar year, and the scales that improve them."""
