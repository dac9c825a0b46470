"""The ceiling: Prox-GPDA on a ring of processes over blocking TCP sockets, and nothing else.

There is no framing, checksum, gap, report or checkpoint.
"""

import multiprocessing
import socket
import time
from multiprocessing.connection import Connection
from multiprocessing.synchronize import Barrier

import numpy as np

_BETA = 1.0
_PATIENCE_SECONDS = 300


def rounds_per_second(agents: int, dim: int, rounds: int) -> float:
    context = multiprocessing.get_context("fork")
    edges = [_edge() for _ in range(agents)]
    barrier, (times, timed) = context.Barrier(agents), context.Pipe(duplex=False)
    processes = [
        context.Process(
            target=_agent,
            args=(index, [edges[index][0], edges[index - 1][1]], dim, rounds, barrier, timed),
            daemon=True,
        )
        for index in range(agents)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join(_PATIENCE_SECONDS)
        if process.exitcode != 0:
            raise RuntimeError("an agent of the TCP ring failed")
    for edge in edges:
        for end in edge:
            end.close()
    return rounds / max(float(times.recv()) for _ in processes)


def _edge() -> tuple[socket.socket, socket.socket]:
    with socket.create_server(("127.0.0.1", 0)) as server:
        ends = socket.create_connection(server.getsockname()), server.accept()[0]
    for end in ends:
        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return ends


def _agent(
    index: int,
    links: list[socket.socket],
    dim: int,
    rounds: int,
    barrier: Barrier,
    timed: Connection,
) -> None:
    centre = np.random.default_rng(index).normal(size=dim)
    x = np.zeros(dim)
    theirs = [np.zeros(dim) for _ in links]
    duals = [np.zeros(dim) for _ in links]
    barrier.wait()
    began = time.perf_counter()
    for _ in range(rounds):
        spread = (x - theirs[0]) + (x - theirs[1])
        x = x - (x - centre + duals[0] + duals[1] + _BETA * spread) / (4 * _BETA)
        for link in links:
            link.sendall(x.data)
        for link, other, dual in zip(links, theirs, duals, strict=True):
            link.recv_into(other.data, 0, socket.MSG_WAITALL)
            dual += _BETA * (x - other)
    timed.send(time.perf_counter() - began)
