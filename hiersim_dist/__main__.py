import sys

from hiersim_dist.cli import main

sys.exit(main())
