"""The last step of both readers."""

import warnings
from collections.abc import Mapping
from copy import copy
from typing import Any, TypeVar

from tppx.data.errors import DataWarning
from tppx.data.reading.roles.columns import Columns
from tppx.data.reading.table import Table
from tppx.data.subjects import Subjects

Data = TypeVar("Data", bound=Subjects[Any])


def finish(data: Data, table: Table, columns: Columns, options: Mapping[str, Any]) -> Data:
    """Give the warnings, and give the data its notes and the options that were set."""
    for doubt in table.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    # `dataclasses.replace` would check every event again.
    data = copy(data)
    vars(data).update(
        notes=(columns.describe(), *table.notes),
        read_options={name: value for name, value in options.items() if value is not None},
    )
    return data
