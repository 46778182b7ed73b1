"""Whatever would depend on timing on a real device fails on the stand-in."""

import numpy as np
import pytest

from tests.simulator import StreamFault

pytestmark = pytest.mark.usefixtures("simulator")


def pinned(cupy, values):
    array = np.frombuffer(cupy.cuda.alloc_pinned_memory(8 * len(values)), float, len(values))
    array[:] = values
    return array


def test_a_download_arrives_only_when_waited_for(cupy):
    x, host = cupy.arange(3.0), pinned(cupy, [7, 7, 7])
    with cupy.cuda.Stream() as stream:
        x.get(out=host, blocking=False)
        event = stream.record()
    assert not event.done
    assert np.isnan(host).all()
    event.synchronize()
    assert host.tolist() == [0, 1, 2]


@pytest.mark.parametrize("fate", ["changed", "freed"])
def test_pinned_memory_must_outlast_its_upload(cupy, fate):
    x, host = cupy.empty(3), pinned(cupy, [1, 2, 3])
    x.set(host)
    cupy.cuda.Device().synchronize()
    host[0] = 4
    x.set(host)
    if fate == "changed":
        host[0] = 5
    else:
        del host
    with pytest.raises(StreamFault, match=fate):
        cupy.cuda.Device().synchronize()


def test_streams_need_an_event_between_them(cupy):
    first, second = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
    with first:
        x = cupy.ones(3)
    with second:
        with pytest.raises(StreamFault, match="may still be writing"):
            x.sum()
        second.wait_event(first.record())
        assert x.sum() == 3


def test_only_blocking_streams_wait_for_the_default_one(cupy):
    x = cupy.ones(3)
    with cupy.cuda.Stream(non_blocking=True), pytest.raises(StreamFault):
        x.sum()
    with cupy.cuda.Stream():
        assert x.sum() == 3


def test_memory_must_outlast_its_use_on_another_stream(cupy):
    x = cupy.ones(3)
    cupy.cuda.Device().synchronize()
    with cupy.cuda.Stream(non_blocking=True):
        x.sum()
    del x
    with pytest.raises(StreamFault, match="freed while"):
        cupy.cuda.Device().synchronize()


def test_a_copy_takes_the_stream_of_the_current_device(cupy, simulator):
    simulator.configure("sm_80", "sm_80")
    with cupy.cuda.Device(1):
        cupy.cuda.Stream(non_blocking=True).use()
        x = cupy.ones(3)
    with pytest.raises(StreamFault):
        x.get()
    with x.device:
        assert x.get().sum() == 3


def test_events_must_be_complete_to_be_timed(cupy):
    start, end = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    end.record()
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="NotReady"):
        cupy.cuda.get_elapsed_time(start, end)
    end.synchronize()
    assert cupy.cuda.get_elapsed_time(start, end) > 0
