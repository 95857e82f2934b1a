"""Which of a Dask cluster's workers may run trials: those whose code is the client's."""

import pickle
import warnings
from typing import Any

from loobench.core.errors import InputError, LoobenchError, LoobenchWarning
from loobench.runner.remote import Bundle, admit

LOST_SCHEDULER = "the connection to the Dask scheduler was lost; run again to resume"


class Roster:
    """Examines each worker when it first appears. ``admitted`` gives the threads of the live ones that passed."""

    def __init__(self, client: Any, bundle: Bundle) -> None:
        self._client, self._bundle = client, bundle
        self._refused: dict[str, str] = {}
        self._is_waiting = False
        self.admitted: dict[str, int] = {}
        self.machines: list[dict[str, Any]] = []

    def refresh(self) -> None:
        """Take note of the workers that came and went, and say so if none is left."""
        try:
            present: dict[str, int] = self._client.nthreads()
        except (OSError, AttributeError):
            # A client that has closed itself has no scheduler to ask.
            raise LoobenchError(LOST_SCHEDULER) from None
        self.admitted = {address: threads for address, threads in present.items() if address in self.admitted}
        self._refused = {address: reason for address, reason in self._refused.items() if address in present}
        refused = {}
        for address, answer in self._examine(present.keys() - self.admitted.keys() - self._refused.keys()).items():
            if isinstance(answer, str):
                refused[address] = answer
            else:
                self.admitted[address] = present[address]
                if answer not in self.machines:
                    self.machines.append(answer)
        self._refused |= refused
        if present and not self.machines and len(self._refused) == len(present):
            address, reason = min(self._refused.items())
            raise InputError(f"no Dask worker has the client's code. {address} is refused, since {reason}")
        for address, reason in refused.items():
            _warn(f"The Dask worker {address} gets no trials, since {reason}.")
        if not self.admitted and not self._is_waiting:
            state = "Every Dask worker was lost" if self.machines else "The scheduler has no worker yet"
            _warn(f"{state}; waiting for one. After Ctrl-C, the same command resumes.")
        self._is_waiting = not self.admitted

    def _examine(self, addresses: set[str]) -> dict[str, Any]:
        """Each worker's machine, or why it is refused. One that cannot be reached is left for the next time."""
        if not addresses:
            return {}
        # Sent as bytes to a function that needs no import, so that a worker without loobench can say so itself.
        order = pickle.dumps((admit, self._bundle))

        def examine(dask_worker: Any) -> Any:
            try:
                function, bundle = pickle.loads(order)
                return function(bundle, dask_worker)
            except Exception as error:
                return f"it cannot run the client's loobench ({type(error).__name__}: {error})"

        answers = self._client.run(examine, workers=sorted(addresses), on_error="return")
        return {
            address: f"it cannot be examined ({answer!r})" if isinstance(answer, BaseException) else answer
            for address, answer in answers.items()
            if not isinstance(answer, OSError)
        }


def _warn(message: str) -> None:
    warnings.warn(message, LoobenchWarning, stacklevel=3)
