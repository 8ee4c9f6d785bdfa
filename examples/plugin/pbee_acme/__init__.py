"""Registers the plugin. Import little here: every pbee command imports it."""

from collections.abc import Iterator

import pbee


@pbee.hookimpl
def pbee_databases() -> Iterator[pbee.Database]:
    yield pbee.Database("acme", "Our own components", "pbee_acme.database:Components")


@pbee.hookimpl
def pbee_estimators() -> Iterator[pbee.Estimator]:
    yield pbee.Estimator("acme", "The maximum-likelihood median for an assumed beta", "pbee_acme.estimator:AssumedBeta")
