# @package _global_
# Jobs on a SLURM cluster, a task per GPU. Set hydra.launcher.partition and the like.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    nodes: ${oc.select:trainer.num_nodes,1}
    tasks_per_node: ${trainer.devices}
    gpus_per_node: ${trainer.devices}
    cpus_per_task: 4
    mem_gb: 32
    timeout_min: 240
    max_num_timeout: 10 # requeues; each continues from the job's checkpoint
