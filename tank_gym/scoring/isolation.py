"""Running a job in a worker, so that a policy that hangs or crashes costs only its own score."""

import functools
import pickle
import time
from dataclasses import replace
from typing import NamedTuple

import cloudpickle

from tank_gym import workers
from tank_gym.errors import InputError, PolicyFailure
from tank_gym.playing.rollout import Rollout
from tank_gym.policies.foreign import is_foreign
from tank_gym.policies.registry import is_registered
from tank_gym.scoring.jobs import Job, Optimum
from tank_gym.scoring.sources import SourceWatch

_PULSE = 0.2  # seconds between signs of life


class PackedJob(NamedTuple):
    call: bytes
    time_limit: float  # seconds that the policy may spend on being built, or on one step
    runs_users_code: bool

    @classmethod
    def of(cls, job: Job, time_limit: float) -> "PackedJob":
        try:
            # Pickled apart, so that the worker sees which modules it loads for the policy.
            call = workers.pack(_run_job, cloudpickle.dumps(job), time_limit)
        except Exception as error:
            raise InputError(
                f"a policy cannot be sent to another process ({error}). "
                "Give its class or its name, and not an instance."
            ) from error
        return cls(call, time_limit, not (job.policy is Optimum or is_registered(job.policy)))

    def run_in(self, worker: workers.Worker) -> Rollout | PolicyFailure:
        """Like `Job.run`."""

        def start_the_clock(_: object) -> None:
            worker.time_limit = self.time_limit + _PULSE

        try:
            worker.submit(self.call)
            return worker.result(on_report=start_the_clock)
        except TimeoutError:
            return PolicyFailure(f"it was stopped at the time limit of {self.time_limit:g} s for one step.")
        except workers.WorkerLost as loss:
            return PolicyFailure(f"it ended its process (exit code {loss.exit_code}).")
        finally:
            if self.runs_users_code:  # whatever that changed in the process must not reach the next job
                worker.stop()


@functools.cache
def _source_watch() -> SourceWatch:
    return SourceWatch()


def _run_job(report: workers.Report, pickled_job: bytes, time_limit: float) -> Rollout | PolicyFailure:
    """In the worker. Starting up and compiling come before the first report, and so are not the policy's time."""
    sources = _source_watch()
    job = pickle.loads(pickled_job)
    job.setup.warm_up(job.seeds[0])
    keeps_its_own_time = is_foreign(job.policy)  # and can say more when that runs out
    last_pulse = -_PULSE

    def pulse() -> None:
        nonlocal last_pulse
        if not keeps_its_own_time and time.monotonic() > last_pulse + _PULSE:
            last_pulse = time.monotonic()
            report(None)

    pulse()
    outcome = job.run(pulse, time_limit)
    return replace(outcome, sources=dict(sources.digests)) if isinstance(outcome, Rollout) else outcome
