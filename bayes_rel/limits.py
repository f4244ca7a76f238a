"""The refusal that lets one engine give way to another."""

from bayes_rel.errors import InputError


class OutOfReachError(InputError):
    """An engine cannot take a system: the system is too large for it, or of another kind."""

    @property
    def cause(self) -> str:
        """The first sentence, without the remedies that follow it."""
        return str(self).partition(". ")[0].removesuffix(".") + "."
