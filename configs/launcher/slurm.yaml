# @package _global_
# Jobs on a SLURM cluster, a task per device. Set hydra.launcher.partition and the like.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    _target_: hydra_plugins.tppx_slurm.SizedSlurmLauncher
    nodes: ${oc.select:trainer.num_nodes,1}
    tasks_per_node: ${tppx.tasks:${trainer.devices}}
    gpus_per_node: ${tppx.gpus:${trainer.accelerator},${trainer.devices}}
    cpus_per_task: 4
    mem_gb: 32
    timeout_min: 240
    max_num_timeout: 10 # requeues; each continues from the job's checkpoint
