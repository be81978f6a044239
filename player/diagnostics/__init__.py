"""The doctor, the audit and the benchmark. Each returns a document for the CLI to print."""
