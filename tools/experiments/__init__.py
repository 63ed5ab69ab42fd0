"""The papers' experiments, repeated. Each module has `run(folder)`, which writes its figures there."""
