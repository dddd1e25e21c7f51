"""The groups of workloads of scripts/bench.py."""
