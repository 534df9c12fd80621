"""From files and frames to `EventData` and `PanelData`, in four stages.

`formats` turns any source into a `Table` of raw cells, `roles` finds what each column holds,
`times` puts the times on one axis, and `containers` checks, sorts and assembles the rows.
"""

from tppx.data.reading.counts import read_counts
from tppx.data.reading.events import read_events
from tppx.data.reading.panel import read_panel

__all__ = ["read_counts", "read_events", "read_panel"]
