"""`acoca` as a pod of `tests.support.kubernetes`: `python -m tests.support.pod DNS_FOLDER serve ...`."""

import sys
from pathlib import Path

from acoca.cli.main import main
from acoca.rpc import discovery
from acoca.runtime import one_role

TIME_SCALE = 0.2


async def look_up(host):
    return (Path(sys.argv[1]) / host).read_text().split()


if __name__ == "__main__":
    discovery.look_up = look_up
    discovery.LOOK_AGAIN_S *= TIME_SCALE
    discovery.LOOK_AGAIN_UNKNOWN_S *= TIME_SCALE
    one_role.AWAIT_AT_START_S *= TIME_SCALE
    main(sys.argv[2:])
