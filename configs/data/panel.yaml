# Counts of events between visits. Null keys are detected.
_target_: tppx.read_panel
path: ???  # a file (CSV, Parquet, xlsx, JSON), or a folder with a file for each subject
id: null  # the column of subjects
start: null  # the column of interval starts; false if each starts at the visit before
end: null  # the column of interval ends, or of visit times
count: null  # the column of counts
group: null  # a column of groups to compare, such as a trial's arms
covariates: null  # columns that describe the subject, such as [age,sex]
period: null  # the cycle: a duration such as 1y, or a number in the unit of the times
timezone: null  # the wall clock to follow, such as Europe/Paris
time_format: null  # day_first, month_first, epoch_s, epoch_ms, excel, or a strftime pattern
bad_rows: error  # or drop: leave unreadable intervals unobserved, and count them
decimal: null  # "." or ","
separator: null  # the character between fields
encoding: null  # such as cp1251
sheet: null  # the name of a workbook's sheet
