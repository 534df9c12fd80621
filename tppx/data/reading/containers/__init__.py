"""From columns that have their roles to `EventData` and `PanelData`."""
