# An event log in Parquet files, of which each process loads only its own subjects.
_target_: tppx.data.scan_events
path: ???  # a file, a folder, or a pattern such as logs/*.parquet
id: null  # the column of subjects
time: null  # the column of times: numbers or dates
mark: null  # the column of event types; false for none
label: null  # a column of known classes, to score a clustering against
period: null  # the cycle: 1d, 1w, 1mo, or a number in the unit of the times
start: null  # when observation starts: a value or a column
end: null  # when it ends: a value or a column
window: null  # fills in start and end, as for data=events
timezone: null  # the wall clock to follow, such as Europe/Paris
time_format: null  # epoch_s, epoch_ms or the like, to read numbers as dates
