# CUDA if there is a GPU, else the CPU. Add any argument of Lightning's Trainer with +trainer.NAME=
accelerator: auto
devices: 1
enable_progress_bar: true
