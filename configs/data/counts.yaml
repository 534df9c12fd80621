# Totals per hour, day or other tick, each stamped with its start. Null keys are detected.
_target_: tppx.read_counts
path: ???  # a file (CSV, Parquet, xlsx, JSON), or a folder with a file for each series
id: null  # the column that names the series; false if all rows are one
time: null  # the column of the ticks' starts
count: null  # the column of totals
label: null  # a column of known classes or groups; false for none
covariates: null  # columns that describe the series, such as [size,region]
period: null  # the cycle: a duration such as 1d or 1w, or a number in the unit of the times
tick: null  # the time that a row covers, such as 30m
missing: null  # what a tick with no row is: zero or unobserved
repeats: error  # for several rows in one tick: error, sum, or drop those that agree
timezone: null  # the wall clock to follow, such as Europe/Paris
time_format: null  # day_first, month_first, epoch_s, epoch_ms, excel, or a strftime pattern
bad_rows: error  # or drop: leave unreadable ticks unobserved, and count them
decimal: null  # "." or ","
separator: null  # the character between fields
encoding: null  # such as cp1251
sheet: null  # the name of a workbook's sheet
