"""`Fit`, whose methods are spread over several classes by topic."""

import os

from semcore.api.fit.presenting import PresentingMethods
from semcore.api.fit.probing import ProbingMethods
from semcore.data.files.write import real_path, write_file


class Fit(ProbingMethods, PresentingMethods):
    """The result of `semcore.fit`. It is immutable and picklable, and computes the costly parts on first use."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, without any raw rows, for `semcore.load`."""
        from semcore.storage.writing import saved_text

        output = self._program.output
        printed = self.summary() if output.matrices or output.sections else self._printed
        text = saved_text(self._result, self._program, printed, real_path(path).parent)
        write_file(path, text, self._program.inputs)  # a loaded fit may go back to its own file

    def __repr__(self) -> str:
        result = self._result
        if not result.converged:
            return "<Fit that did NOT converge: see summary()>"
        parts = [f"Fit by {result.settings.estimator}", f"N = {result.dataset.sizes.sum():.0f}"]
        if (test := result.test) is not None and not test.df:
            parts.append(f"chi-square {test.chisq:.2f} on 0 df")
        elif test is not None:
            parts.append(f"{'scaled ' if test.scaled else ''}chi-square {test.statistic:.2f} on {test.df:.0f} df")
        if result.notes:
            parts.append(f"{len(result.notes)} warning{'s' * (len(result.notes) > 1)}")
        return f"<{', '.join(parts)}>"
