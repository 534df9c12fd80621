# A real log of the studies, by its name.
_target_: experiments.studies.logs.read_log
folder: ${folder}
name: commits
period: 1d
