"""The answer with which a report and the terminal begin, for one variable or several."""

from __future__ import annotations

from netdesign.figures.findings import Findings
from netdesign.report import equipment, recommendation, variables
from netdesign.text import counted


def headline(findings: Findings) -> str:
    """Say what to do or, without a design, what was done."""
    if variables.are_several(findings) and not findings.design:
        return (
            f"Maps of {findings.name} from {counted(findings.section('stations')['used'], 'site')}."
        )
    said, changed = recommendation.headline(findings), equipment.changed_stations(findings)
    if not changed:
        return said
    change = (
        f"Change how {counted(changed, 'station')} {'measures' if changed == 1 else 'measure'}."
    )
    return f"{said} {change}" if (findings.sites["action"] != "keep").any() else change


def essentials(findings: Findings) -> list[str]:
    """Return the few paragraphs that a reader must not miss."""
    own = variables.essentials if variables.are_several(findings) else recommendation.essentials
    said = [variables.as_a_part(findings), *own(findings), equipment.chosen(findings)]
    return [paragraph for paragraph in said if paragraph]
