# CUDA if there is a GPU, else the CPU.
accelerator: auto
devices: 1
enable_progress_bar: true
