"""The small part of a member's diagnosis and survey, which goes from a worker back to the client."""

from dataclasses import dataclass, field

from fesom_xr.diagnosis import wording
from fesom_xr.diagnosis.findings import Finding
from fesom_xr.diagnosis.records import AnyDiagnosis, Diagnosis, Extent, MatrixDiagnosis, Refusal
from fesom_xr.diagnosis.treatment import Treatment
from fesom_xr.problems import Survey
from fesom_xr.solvers.priors.spacing import Need


@dataclass(frozen=True)
class Summary:
    treatments: dict[tuple[int, ...], Treatment]  # by the element of a matrix; () stands for the whole member
    findings: tuple[Finding, ...]
    extents: list[Extent] = field(default_factory=list)  # none if it was refused
    needs: list[Need] = field(default_factory=list)
    sign: int = 1
    is_complex: bool = False
    blocks: str = ""  # of a matrix, in words

    @property
    def warnings(self) -> list[str]:
        """Or the reason for a refusal."""
        return [wording.of_finding(finding) for finding in self.findings if not finding.is_note]

    @property
    def notes(self) -> list[str]:
        notes = [wording.of_finding(finding) for finding in self.findings if finding.is_note]
        return [self.blocks, *notes] if self.blocks else notes


def summary_of(diagnosis: AnyDiagnosis, surveys: dict[int, Survey]) -> Summary:
    if isinstance(diagnosis, Refusal):
        return Summary({(): Treatment("refused")}, (diagnosis.finding,))
    needs = [need for survey in surveys.values() for need in survey.needs]
    if isinstance(diagnosis, MatrixDiagnosis):
        return Summary(
            treatments={element: treatment for element, treatment in diagnosis.treatments.items()},
            findings=diagnosis.findings,
            extents=[extent for block in diagnosis.blocks for extent in block.extents.values()],
            needs=needs,
            sign=diagnosis.sign,
            is_complex=diagnosis.is_complex,
            blocks=wording.of_blocks(diagnosis),
        )
    sign = diagnosis.sign if isinstance(diagnosis, Diagnosis) else 1
    return Summary({(): diagnosis.treatment}, diagnosis.findings, [diagnosis.extent], needs, sign)
