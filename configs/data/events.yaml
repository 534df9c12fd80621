# An event log, with a row for each event. Null keys are detected.
_target_: tppx.read_events
path: ???  # a file (CSV, Parquet, xlsx, JSON), or a folder with a file for each sequence
id: null  # the column of subjects; false if all rows are one sequence
time: null  # the column of times
mark: null  # the column of event types; false for none
label: null  # a column of known classes, to score a clustering against; false for none
status: null  # a column that is 1 for an event and 0 where follow-up ends; false for none
covariates: null  # columns that describe the subject, such as [age,sex]
period: null  # the cycle: a duration such as 1d or 1w, or a number in the unit of the times
start: null  # when observation starts: a value or a column
end: null  # when it ends: a value or a column
window: null  # fills in start and end: shared (the span of all the data) or own (each sequence's)
timezone: null  # the wall clock to follow, such as Europe/Paris; local keeps each stamp's own
time_format: null  # day_first, month_first, epoch_s, epoch_ms, excel, or a strftime pattern
bad_rows: error  # or drop: leave out, and count, rows that are unreadable or outside the window
decimal: null  # "." or ","
separator: null  # the character between fields
encoding: null  # such as cp1251
sheet: null  # the name of a workbook's sheet
