from .survival import table as table
