"""Hydra's SLURM launcher, with each job's own resources. Hydra takes launchers only from here."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, filter_overrides
from omegaconf import OmegaConf

# Every Hydra application imports this module, with or without submitit's plugin.
with suppress(ImportError):
    from hydra_plugins.hydra_submitit_launcher import submitit_launcher
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    class SizedSlurmLauncher(submitit_launcher.SlurmLauncher):
        """Submits an array for each size of job, so that a sweep may vary its devices."""

        def launch(
            self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
        ) -> Sequence[JobReturn]:
            Path(str(self.config.hydra.sweep.dir)).mkdir(parents=True, exist_ok=True)
            jobs = dict(enumerate(map(list, job_overrides), initial_job_idx))
            needs = {number: self._needs(overrides) for number, overrides in jobs.items()}
            submitted: dict[int, Any] = {}
            for number, overrides in jobs.items():
                submitit_launcher.log.info(f"\t#{number} : {' '.join(filter_overrides(overrides))}")
                if number not in submitted:
                    alike = {n: jobs[n] for n in jobs if needs[n] == needs[number]}
                    submitted |= zip(alike, self._submit(alike, needs[number]), strict=True)
            return [submitted[number].results()[0] for number in jobs]

        def _needs(self, overrides: list[str]) -> dict[str, Any]:
            """The launcher's settings, with this job's values in their interpolations."""
            config = self.hydra_context.config_loader.load_sweep_config(self.config, overrides)
            own = ("_target_", "submitit_folder")
            launcher = config.hydra.launcher
            values = {key: launcher[key] for key in launcher if key not in own}
            return {
                key: OmegaConf.to_object(value) if OmegaConf.is_config(value) else value
                for key, value in values.items()
            }

        def _submit(self, jobs: dict[int, list[str]], needs: dict[str, Any]) -> list[Any]:
            import submitit

            executor = submitit.AutoExecutor(
                self.params["submitit_folder"],
                cluster="slurm",
                slurm_max_num_timeout=needs["max_num_timeout"],
            )
            common = OmegaConf.structured(BaseQueueConf).keys()
            executor.update_parameters(
                **{
                    key if key in common else f"slurm_{key}": value
                    for key, value in needs.items()
                    if key != "max_num_timeout"
                }
            )
            state = Singleton.get_state()
            calls = [
                (each, "hydra.sweep.dir", n, f"job_id_for_{n}", state) for n, each in jobs.items()
            ]
            return executor.map_array(self, *zip(*calls, strict=True))
