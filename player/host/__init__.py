"""What every package needs of the machine: files, the build's output, a stopwatch."""
