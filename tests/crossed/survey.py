"""Tries the identities on many generated models, and counts the outcomes. It exits with 1 if one is broken.

python -m crossed.survey 0 300      in the folder tests, for the seeds from 0 to 299
"""

import argparse
import os
import signal
import sys
import warnings
from collections import Counter, defaultdict
from functools import partial
from multiprocessing import Pool

from crossed.generator import crossed_model
from crossed.identities import HELD, IDENTITIES, NO_ANSWER, NOT_APPLICABLE, REFUSED, Trial

BROKEN, TOO_SLOW = "BROKEN", "too slow"
OUTCOMES = (HELD, NOT_APPLICABLE, REFUSED, NO_ANSWER, TOO_SLOW, BROKEN)
# Derived expressions are cached, so a worker is replaced before it grows large.
MODELS_PER_WORKER = 10


class TooSlow(BaseException):
    """Not an Exception, so that nothing that is interrupted can catch it."""


def _interrupt(*_):
    raise TooSlow


def outcomes(seconds, names, seed):
    """For each identity its outcome, and the reason. The limit is on processor time, so load does not change it."""
    trial, found = Trial(crossed_model(seed)), {}
    signal.signal(signal.SIGPROF, _interrupt)
    warnings.simplefilter("error")
    for name in names:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            found[name] = trial.outcome(name)
        except TooSlow:
            found[name] = TOO_SLOW, ""
        except Exception as error:
            found[name] = BROKEN, f"{type(error).__name__}: {error}"
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    return seed, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, help="how many models")
    parser.add_argument("--seconds", type=float, default=10, help="the processor time allowed for one identity")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", nargs="+", choices=IDENTITIES, default=list(IDENTITIES), metavar="IDENTITY")
    asked = parser.parse_args()
    by_identity, by_model = defaultdict(Counter), Counter()
    with Pool(asked.jobs, maxtasksperchild=MODELS_PER_WORKER) as pool:
        seeds = range(asked.first, asked.first + asked.count)
        for seed, found in pool.imap_unordered(partial(outcomes, asked.seconds, asked.only), seeds):
            reasons = defaultdict(list)
            for name, (outcome, reason) in found.items():
                by_identity[name][outcome] += 1
                reasons[outcome, reason].append(name)
            by_model.update({outcome for outcome, _ in found.values()})
            print(crossed_model(seed), flush=True)
            for (outcome, reason), names in reasons.items():
                if outcome not in (HELD, NOT_APPLICABLE):
                    print(f"    {outcome} in {', '.join(names)}: {reason}", flush=True)
    print(f"\n{'':50}", *(f"{outcome:>15}" for outcome in OUTCOMES))
    for name, counts in [*by_identity.items(), ("models with at least one", by_model)]:
        print(f"{name:50}", *(f"{counts[outcome]:15}" for outcome in OUTCOMES))
    return int(by_model[BROKEN] > 0)


if __name__ == "__main__":
    sys.exit(main())
