"""How many bytes of pulses the pulse link carries between two processes on loopback."""

import multiprocessing
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np
import zmq

from onboard.errors import IfsarError
from onboard.model.pulses import BLOCK_PULSES, Channel, Collection, PulseBlock
from stream.links.endpoints import Endpoint, Keys
from stream.links.pulse_receiver import WINDOW_BYTES, PulseReceiver
from stream.source import PulsePublisher
from stream.wire.pulses import pulse_bytes
from tools.cli.children import free_endpoints

_CHANNELS = (Channel(0), Channel(1))
_START_S = 120.0


class LinkReport(msgspec.Struct, frozen=True, kw_only=True):
    block_pulses: int
    samples: int
    encrypted: bool
    pulses_sent: int
    pulses_received: int
    in_order: bool
    queue_peak_bytes: int
    """The most that waited at the receiver."""
    megabytes_per_s: float


def measure_link(
    megabytes: float = 4000, *, block_pulses: int = BLOCK_PULSES, samples: int = 512, encrypted: bool = False
) -> LinkReport:
    """The real publisher and receiver, with credit and acknowledgments, and no processing."""
    collection = Collection(name="benchmark", channels=_CHANNELS, samples=samples)
    size = pulse_bytes(collection)
    source = _Repeater(msgspec.structs.replace(collection, pulses=round(megabytes * 1e6 / size)))
    sending, receiving = _endpoints(encrypted)
    sender = multiprocessing.get_context("spawn").Process(
        target=_publish, args=(source, sending, block_pulses), daemon=True
    )
    sender.start()
    try:
        with PulseReceiver(receiving) as receiver:
            if not receiver.wait(lambda: receiver.hello, None, _START_S):
                raise IfsarError("the benchmark's publisher did not start")
            received, in_order, started_s = 0, True, time.perf_counter()
            receiver.subscribe()
            for block, _ in receiver.blocks(threading.Event()):
                in_order &= block.first_pulse == received
                received += len(block)
                receiver.release(block.end_pulse)
            elapsed_s = time.perf_counter() - started_s
            receiver.finish()
            sender.join(_START_S)
    finally:
        sender.kill()
        sender.join()
    return LinkReport(
        block_pulses=block_pulses,
        samples=samples,
        encrypted=encrypted,
        pulses_sent=source.collection.pulses or 0,
        pulses_received=received,
        in_order=in_order,
        queue_peak_bytes=receiver.counters["queue_peak_pulses"] * size,
        megabytes_per_s=received * size / elapsed_s / 1e6,
    )


@dataclass(frozen=True)
class _Repeater:
    """Goes round a set of blocks that is too large for a processor's cache to flatter the result."""

    collection: Collection

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        shape, total = (len(_CHANNELS), block_pulses), self.collection.pulses or 0
        template = PulseBlock(
            first_pulse=0,
            signal=np.ones((*shape, self.collection.samples), np.complex64),
            start_hz=np.ones(shape),
            step_hz=np.ones(shape),
            reference_m=np.ones(shape),
            tx_m=np.ones((*shape, 3)),
            rx_m=np.ones((*shape, 3)),
            time_s=np.zeros(block_pulses),
            valid=np.ones(shape, bool),
        )
        signals = [template.signal.copy() for _ in range(1 + 4 * WINDOW_BYTES // template.nbytes)]
        for number, start in enumerate(range(first_pulse, total, block_pulses)):
            block = replace(template, first_pulse=start, signal=signals[number % len(signals)])
            yield block if block.end_pulse <= total else block.part(0, total - start)


def _publish(source: _Repeater, endpoint: Endpoint, block_pulses: int) -> None:
    PulsePublisher(source, endpoint, block_pulses=block_pulses).run()


def _endpoints(encrypted: bool) -> tuple[Endpoint, Endpoint]:
    (address,) = free_endpoints(1)
    if not encrypted:
        return Endpoint(address), Endpoint(address)
    one, other = zmq.curve_keypair(), zmq.curve_keypair()
    return Endpoint(address, Keys(*one, frozenset(other[:1]))), Endpoint(
        address, Keys(*other, frozenset(one[:1]))
    )
