"""What the config folder offers: for ``--help``, and for mending mistyped keys."""

import re
import textwrap
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it beside.
CONFIGS = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if p.is_dir())

_GROUPS = ("+experiment", "model", "data", "trainer", "launcher", "sweeper")

_OUTPUT = """\
  out=runs/mine          the run folder; by default a new one under runs/
  overwrite=true         replace a finished run
  tables=parquet         write the tables as Parquet, not CSV
  report=false           skip the report and its figures"""

_TRAIN = """\
Fit a model, and write its tables, report and model file to a run folder.

  python -m tppx.train +experiment=quickstart
  python -m tppx.train model=robust data.path=log.csv data.period=1d
  python -m tppx.train -m +experiment=robust_sim model.n_clusters=4,5 seed=0,1,2

{groups}

Common options
  data.path=log.csv      the file to read
  data.id=user           its columns, if their names are unusual; also data.time, data.mark
  data.period=1d         the length of the cycle: 1d, 1w, or a number
  model.n_clusters=4     any argument of the model
  model.family='{{_target_: my.Weibull}}'    a module of your own as the working model
  holdout=0.3            keep this share of the subjects back, and score the model on them
  test.path=later.csv    or score it on this file; validation.path= is for stopping and choosing
  seed=0                 the seed of the model and of simulated data
{output}
  resume=true            continue an unfinished run, and keep a finished one
  -m                     sweep over comma-separated values
  --cfg job              show every option of the chosen model and data, and stop"""

_PREDICT = """\
Apply a saved model to new data, and write its tables to a folder.

  python -m tppx.predict model_path=runs/mine/model.safetensors data.path=new.csv

Options
  model_path=FILE        the model file
  data.path=new.csv      the file to read, by default as the training data was read
  data.id=user           or any other keyword of the reader, where this file differs
  model.family='{{_target_: my.Weibull}}'    the module of your own that it was fitted with
  horizon=1w             also forecast each subject's events over this much time
  accelerator=cpu        auto, cpu or gpu
{output}"""


def help_text(command: str) -> str:
    """The text of ``--help``. Each config is described by its first comment."""
    if command == "predict":
        return _PREDICT.format(output=_OUTPUT)
    groups = []
    for group in _GROUPS:
        files = sorted((CONFIGS / group.lstrip("+")).glob("*.yaml"))
        studies = [file for file in files if "\ngather:" in file.read_text(encoding="utf-8")]
        lines = [f"  {f.stem:<22} {_description(f)}".rstrip() for f in files if f not in studies]
        if studies:
            names = f"The manual's studies, as sweeps: {', '.join(f.stem for f in studies)}"
            lines.append(textwrap.fill(names, 100, initial_indent="  ", subsequent_indent="    "))
        groups.append("\n".join([f"{group}=", *lines]))
    return _TRAIN.format(groups="\n\n".join(groups), output=_OUTPUT)


def known_keys() -> set[str]:
    """Every option that some choice of configs has."""
    keys = {*_GROUPS, "validation.path", "test.path"}
    for file in CONFIGS.rglob("*.yaml"):
        prefix = f"{file.parent.name}." if file.parent.name in ("model", "data", "trainer") else ""
        keys.update(prefix + name for name in _keys(file.read_text(encoding="utf-8")))
    return keys


def arguments_of(group: str, target: str | None) -> set[str]:
    """The keys that the group's configs offer for a ``_target_``; none if it is the user's own."""
    texts = (file.read_text(encoding="utf-8") for file in (CONFIGS / group).glob("*.yaml"))
    line = re.compile(rf"^_target_: {re.escape(str(target))}\s", re.MULTILINE)
    keys = {key for text in texts if line.search(text) for key in _keys(text)}
    return keys and keys | {"_target_"}


def _keys(text: str) -> list[str]:
    return re.findall(r"^([a-z]\w*):\s", text, re.MULTILINE)


def _description(file: Path) -> str:
    comment = re.match(r"(?:# @package.*\n)?# (?!@)(.*)", file.read_text(encoding="utf-8"))
    return comment[1] if comment else ""
