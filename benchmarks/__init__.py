"""Every published figure: python -m benchmarks DATA_FOLDER"""
