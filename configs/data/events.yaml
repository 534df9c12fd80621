# An event log, with a row for each event. Null keys are detected.
_target_: tppx.read_events
path: ???  # a file (CSV, Parquet, xlsx, JSON), or a folder with a file for each sequence
id: null  # the column of subjects; false if all rows are one sequence
time: null  # the column of times
gaps: null  # in place of time: a column with the time since the subject's previous row
mark: null  # the column of event types; false for none
label: null  # a column of known classes, to score a clustering against; false for none
status: null  # a column that is 1 for an event and 0 where follow-up ends; false for none
count: null  # a column with the number of events in each row; false if each row is one
covariates: null  # columns that describe the subject, such as [age,sex]
period: null  # the cycle: 1d, 1w, 1mo, a number in the unit of the times, or a column
start: null  # when observation starts: a value or a column
end: null  # when it ends: a value or a column
window: null  # fills in start and end: span (of all the data) or own_span; shared and own widen those to whole periods
timezone: null  # the wall clock to follow, such as Europe/Paris; local keeps each stamp's own
time_format: null  # day_first, month_first, epoch_s, epoch_ms, excel, hhmm, or a strftime pattern
repeats: null  # keep or drop the rows that have another's id, time and mark
bad_rows: error  # or drop: leave out, and count, rows that are unreadable or outside the window
decimal: null  # "." or ","
separator: null  # the character between fields
encoding: null  # such as cp1251
sheet: null  # the name of a workbook's sheet
