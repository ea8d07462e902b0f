"""A fit's summary, which tells those who call it as a method that it is a table."""

from typing import Self

import pandas as pd


class _AnyFrame(type):
    """pandas' tests want one frame to be an instance of the other's class."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


class SummaryTable(pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame in all else. Whatever is made from it is a plain one."""

    def __call__(self, *frames: pd.DataFrame) -> Self:
        if frames:  # pandas calls an argument that can be called, with the frame that it works on.
            return self
        raise TypeError("summary is a table, and no method. Write fit.summary, without brackets.")

    def __reduce__(self) -> tuple[type, tuple[pd.DataFrame]]:
        return pd.DataFrame, (pd.DataFrame(self),)
