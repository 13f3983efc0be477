"""A recording and its results as one NWB file. All but `details` and `export` need pynwb."""
