"""One path's arithmetic by subject, which the CPU's and the GPU's loops both inline. It builds on arithmetic.py."""
