"""A real Dask cluster on loopback gives the answer of one thread, even if a worker dies."""

import json
import os
import signal
import sys

import pytest
from distributed import Client, LocalCluster

import lda
from lda.cli import main

LAW, REGION = "Normal(1, 1)", "x <= 0.75 or x >= 1.2"


def test_a_cluster_repeats_one_thread_and_survives_a_dead_worker(monkeypatch, capsys):
    def answer(**where):
        problem = lda.SampleMean(LAW, REGION)
        result = lda.estimate(problem, 500, relative_error=0.0008, max_seconds=300, rng=1, **where)
        return result.log_probability, result.samples

    alone = answer(workers=1)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        flags = ["--n=500", "--relative-error=0.0008", "--max-seconds=300", "--seed=1", "--json"]
        problem = ["--law", LAW, "--mean", REGION, "--scheduler", cluster.scheduler_address]
        monkeypatch.setattr(sys, "argv", ["lda", "estimate", *problem, *flags])
        with pytest.raises(SystemExit):
            main()
        printed = json.loads(capsys.readouterr().out)
        assert (printed["log_probability"], printed["samples"]) == alone

        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, words):
            if victims and done > 0.2:
                os.kill(victims.pop(), signal.SIGKILL)

        assert answer(executor=client.get_executor(), progress=kill_one) == alone
        assert not victims
