"""Runs independent tasks on threads or a Dask cluster, with a cache of their results."""

from pbee._internal.tasks.keys import content_key as content_key
from pbee._internal.tasks.runner import Runner as Runner
from pbee._internal.tasks.runner import run_tasks as run_tasks
