"""`dfn doctor`."""

from argparse import Namespace

from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.installation import findings
from dfn_fenicsx.text import count


def run(arguments: Namespace) -> None:
    if not ranks.is_first():
        return
    faults = []
    for finding in findings():
        text = finding.text.strip().replace("\n", "\n" + " " * 21)
        log.say(f"{finding.verdict:<9}{finding.subject:<12}{text}")
        if finding.verdict == "FAULT":
            faults.append(finding.subject)
    if faults:
        raise InputError(f"found {count(len(faults), 'fault')}: {', '.join(faults)}")
    log.say("All is in order.")
