"""ray job submit --working-dir jobs -- python run.py paths=1000000 out=s3://BUCKET/run"""

import sys

from hiersim_dist.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
