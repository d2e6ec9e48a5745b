"""ray job submit --working-dir jobs -- python validate.py run=s3://BUCKET/run method=nested"""

import sys

from hiersim_dist.cli import main

if __name__ == "__main__":
    sys.exit(main(["validate", *sys.argv[1:]]))
