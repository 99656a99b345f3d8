"""Combines the hints about one road, by probabilities and by Dempster's rule (section 3.4.4)."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Hint:
    """Table 3.4: a `weight` of belief, of which the share `agreement` says that the road is correct."""

    agreement: float
    weight: float


@dataclass(frozen=True)
class Belief:
    """For and against the hypothesis that the road is correct."""

    probability_for: float = 0.0
    probability_against: float = 0.0
    support: float = 0.0
    support_against: float = 0.0

    @property
    def plausibility(self) -> float:
        """Eq. 3.27."""
        return 1 - self.support_against

    def confirms(self, combination: str) -> bool:
        """Eq. 3.21."""
        if combination == "probability":
            return self.probability_for > self.probability_against
        return self.support > self.support_against

    def refutes(self, combination: str) -> bool:
        return self.support_against > 0 and not self.confirms(combination)


def combine(hints: Iterable[Hint]) -> Belief:
    """Eq. 3.24 and 3.26."""
    total_for = total_against = pro = contra = 0.0
    for hint in hints:
        plus, minus = hint.agreement * hint.weight, (1 - hint.agreement) * hint.weight
        total_for, total_against = total_for + plus, total_against + minus
        open_before, open_now = 1 - pro - contra, 1 - hint.weight
        consistent = max(1 - pro * minus - contra * plus, 1e-12)
        pro, contra = (
            (pro * (plus + open_now) + open_before * plus) / consistent,
            (contra * (minus + open_now) + open_before * minus) / consistent,
        )
    return Belief(total_for, total_against, pro, contra)
