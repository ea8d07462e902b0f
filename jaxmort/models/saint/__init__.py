"""SAINT (Jarner and Kryger 2011): a frailty trend from a large population, and a spread from it."""
