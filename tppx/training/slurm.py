"""The tasks of an ``srun`` step, told from the rest of a SLURM job by the step's own variables.

``SLURM_NTASKS`` and ``SLURM_PROCID`` will not do: a batch script has them too, and is alone.
"""

import os

from lightning.pytorch.plugins.environments import SLURMEnvironment

# The batch script and salloc's shell are steps as well, with numbers from here up.
_SPECIAL_STEPS = 0xFFFFFFF0
# Steps of one job may run side by side, and each needs a port; all are below the ephemeral range.
_FIRST_PORT, _N_PORTS, _PORTS_PER_JOB = 15_000, 15_000, 50


def step_size() -> int:
    """The number of tasks that ``srun`` started together with this one; 1 without ``srun``."""
    step = _step()
    # Of the tasks of `srun --pty bash`, only the one with the terminal runs what is typed.
    in_shell = "SLURM_PTY_PORT" in os.environ and os.isatty(0)
    if in_shell or "SLURM_PROCID" not in os.environ or not 0 <= (step or 0) < _SPECIAL_STEPS:
        return 1
    of_job = 1 if step is None else os.environ.get("SLURM_NTASKS", 1)
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", of_job))


def _step() -> int | None:
    text = os.environ.get("SLURM_STEP_ID", os.environ.get("SLURM_STEPID"))
    return None if text is None else int(text) if text.isdigit() else _SPECIAL_STEPS


class StepEnvironment(SLURMEnvironment):
    """Lightning's view of SLURM, but of the step and not the job, whatever the job's name."""

    def __init__(self) -> None:
        # Requeueing is submitit's, or the batch script's.
        super().__init__(auto_requeue=False)

    @property
    def main_address(self) -> str:
        if nodes := os.environ.get("SLURM_STEP_NODELIST"):
            os.environ.setdefault("MASTER_ADDR", self.resolve_root_node_address(nodes))
        return super().main_address

    @property
    def main_port(self) -> int:
        place = int(os.environ.get("SLURM_JOB_ID", 0)) * _PORTS_PER_JOB + (_step() or 0)
        return int(os.environ.get("MASTER_PORT", _FIRST_PORT + place % _N_PORTS))

    def world_size(self) -> int:
        return step_size()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        nodes = int(os.environ.get("SLURM_STEP_NUM_NODES", num_nodes))
        if (num_devices * num_nodes, num_nodes) != (step_size(), nodes):
            raise ValueError(
                f"srun started {step_size()} tasks on {nodes} nodes, but devices={num_devices} and "
                f"num_nodes={num_nodes}. Start a task for each device."
            )

    @staticmethod
    def _validate_srun_variables() -> None:
        """Lightning refuses ``--ntasks``, whose layout `validate_settings` can check."""
