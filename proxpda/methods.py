"""The paper's five methods, and what sets each apart."""

from enum import StrEnum


class Method(StrEnum):
    PROX_PDA = "prox-pda"
    PROX_GPDA = "prox-gpda"
    IN_PROX_PDA = "in-prox-pda"
    PROX_PDA_IP = "prox-pda-ip"
    PROX_GPDA_IP = "prox-gpda-ip"

    @classmethod
    def _missing_(cls, value: object) -> "Method | None":
        spelling = str(value).strip().lower().replace("_", "-").replace(" ", "-")
        return next((method for method in cls if method.value == spelling), None)

    @property
    def linearised(self) -> bool:
        """Whether f(z) is replaced by ⟨∇f(x), z − x⟩ (Algorithms 2 and 5)."""
        return self in (Method.PROX_GPDA, Method.PROX_GPDA_IP)

    @property
    def inexact(self) -> bool:
        """Whether the subproblem stops at a square-summable residual (Algorithm 3)."""
        return self is Method.IN_PROX_PDA

    @property
    def increasing(self) -> bool:
        """Whether β grows by (37) (Algorithms 4 and 5)."""
        return self in (Method.PROX_PDA_IP, Method.PROX_GPDA_IP)
