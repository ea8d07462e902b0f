"""Save results, and load them in any later release."""
