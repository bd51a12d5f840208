"""The process of one pipeline. Every codec runs here, where a crash or a hang harms nothing else."""
