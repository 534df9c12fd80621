"""From files and frames to `EventData` and `PanelData`.

`sources` turns any source into a `Table` of raw cells. `columns` finds who plays which role in it,
`names` and `timeline` read those columns, and `events` and `panel` assemble the containers.
"""

from tppx.data.reading.events import read_events
from tppx.data.reading.panel import read_panel

__all__ = ["read_events", "read_panel"]
