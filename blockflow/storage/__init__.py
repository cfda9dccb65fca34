"""What a run keeps on disk: its folder, its signals and its checkpoints."""
