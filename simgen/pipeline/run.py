"""The main job, from top to bottom. Its tasks are the same wherever they run."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from simgen.device import device
from simgen.pipeline.cluster import connected
from simgen.pipeline.executor import Executor, LocalExecutor
from simgen.pipeline.failures import check_complete, warn_of_shortfalls
from simgen.pipeline.fingerprint import describe_run
from simgen.pipeline.job import Job
from simgen.pipeline.steps import Steps
from simgen.recipe.loading import naming_lines
from simgen.storage.manifest import Manifest, read_manifest, remember_run
from simgen.storage.output import claimed


def run_job(job: Job, force: bool, cluster: str | None = None) -> Manifest:
    """Raises `IncompleteError`, with the dataset in place, if some scenes could not be fitted."""
    device()  # a wrong SIMGEN_DEVICE shows now, and not halfway through the fit
    with (
        naming_lines(job.recipe),
        claimed(job.folder, job.source_paths, force) as output,
        _executor(job, output.lease, cluster) as executor,
    ):
        steps = Steps(job, executor)
        steps.check_scenes()  # units, poses and boxes against the scans
        description = describe_run(job, steps.read_scenes())
        steps.schedule_clips()
        if not output.holds(description):
            partial = output.partial(description)  # with the clips of an interrupted run
            steps.estimate_cost(partial, output.folder)
            steps.preprocess()  # calibrates the beams, refines the poses, makes tracks
            steps.fit_blocks()  # the static background, the actors and their colours
            output.pin_fitted_scenes(partial, description, steps.fitted_scenes())
            steps.train_raydrop()
            steps.render_clips(partial)  # plan, cast rays, apply sensor effects, write
            steps.join_clips(partial)  # the tables, the report and the manifest
            output.publish(partial)
        manifest = read_manifest(output.folder)
    remember_run(job.folder)
    warn_of_shortfalls(manifest)
    check_complete(job, manifest)
    return manifest


def _executor(job: Job, lease: Path, cluster: str | None) -> AbstractContextManager[Executor]:
    if cluster is None:
        return nullcontext(LocalExecutor(job, lease))
    return connected(cluster, job, lease)
