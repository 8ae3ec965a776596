"""Prints the scores and processor time as JSON. Usage: python -m bench.peers.standard MODULE FUNCTION COUNT"""

import json
import sys
import time
from importlib import import_module

if __name__ == "__main__":
    module, function, count = sys.argv[1:]
    realization = getattr(import_module(f"bench.peers.standard.{module}"), function)
    realization(1000)  # whatever compiles or loads does so now
    began = time.process_time()
    scores = [float(realization(seed)) for seed in range(1, 1 + int(count))]
    print(json.dumps({"scores": scores, "seconds": time.process_time() - began}))
