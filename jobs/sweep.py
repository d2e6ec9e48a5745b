"""ray job submit --working-dir jobs -- python sweep.py paths=4096,16384 out=s3://BUCKET/sweep"""

import sys

from hiersim_dist.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", "--multirun", *sys.argv[1:]]))
