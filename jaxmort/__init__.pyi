from .data.dataset import MortalityData as MortalityData
from .data.errors import DataError as DataError
from .data.reading import example as example
from .data.reading import from_arrays as from_arrays
from .data.reading import from_frame as from_frame
from .data.reading import read as read
from .data.targets import read_e0 as read_e0
