"""From sources to sinks: the fusion of a stream, and the threads around it."""
