"""The hours that an island lasts on its batteries and tanks, as a flow through time.

Each shortfall is made up along a shortest path from spare energy, which may undo earlier decisions.
With −log(gain) as length, that never leaves a cycle that gains energy, so a shortfall with no path
cannot be made up in any way.

One outage has nearly the hours of the last, so its flow is kept: the hours in use are a window,
which loses its first hour, and then shrinks or grows at its end.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.compiling import compiled, compiled_and_cached
from planner.outage.flow_network import TRACE_KWH, Flow

_NOTHING_KWH, _SAME_LENGTH = 1e-9, 1e-10


@compiled_and_cached
def hours_lasted(flow: Flow, starts: Indices, level_kwh: Floats, limit_h: Indices) -> Indices:
    """`starts` ascend, `level_kwh` is (starts, batteries), and each outage ends by `limit_h`."""
    zones, batteries = flow.surplus_kw.shape[1], level_kwh.shape[1]
    found, begin, end = np.zeros(len(starts), np.intp), starts[0] - 1, starts[0]
    for n in range(len(starts)):
        while begin < starts[n]:
            begin += 1
            if end == begin:
                _open_hour(flow, end)
                end += 1
            _give_back(flow, flow.arcs[begin - 1, batteries : batteries + flow.tanks])
            _give_back(flow, flow.arcs[begin, :batteries])
            for b in range(batteries):
                flow.spare[flow.nodes[begin, zones + b]] -= flow.floor_kwh[begin, b]
        for b in range(batteries):
            flow.spare[flow.nodes[begin, zones + b]] += level_kwh[n, b]
        # The island is dark from `most` on, and no hour before `since` has a shortfall.
        most, since = begin + limit_h[n], begin
        while most > begin:
            while end > most:
                end -= 1
                _close_hour(flow, end)
            dark = _make_up(flow, since, begin, end)
            if dark < end:
                most = dark
            elif end < most:
                _open_hour(flow, end)
                since, end = end - 1, end + 1
            else:
                break
        found[n] = most - begin
        for b in range(batteries):
            flow.spare[flow.nodes[begin, zones + b]] -= level_kwh[n, b]
    return found


@compiled
def _open_hour(flow: Flow, hour: int) -> None:
    zones, batteries = flow.surplus_kw.shape[1], flow.kept_kwh.shape[1]
    lowest = np.inf if batteries + flow.tanks else 0.0
    for n, arc in enumerate(flow.arcs[hour]):
        flow.room[arc], flow.room[arc + 1] = flow.capacity[arc], flow.capacity[arc + 1]
        if n < batteries + flow.tanks:
            lowest = min(lowest, flow.potential[flow.tail[arc]])
    for n, node in enumerate(flow.nodes[hour]):
        flow.potential[node] = lowest
        flow.spare[node] = flow.surplus_kw[hour, n] if n < zones else 0.0
    for b in range(batteries):
        for at, sign in ((hour - 1, -1), (hour, 1)):
            moved_kwh = flow.floor_kwh[hour, b] - flow.kept_kwh[at, b]
            flow.spare[flow.nodes[at, zones + b]] += sign * moved_kwh


@compiled
def _close_hour(flow: Flow, hour: int) -> None:
    zones, batteries = flow.surplus_kw.shape[1], flow.kept_kwh.shape[1]
    _give_back(flow, flow.arcs[hour, : batteries + flow.tanks])
    for b in range(batteries):
        moved_kwh = flow.floor_kwh[hour, b] - flow.kept_kwh[hour - 1, b]
        flow.spare[flow.nodes[hour - 1, zones + b]] += moved_kwh


@compiled
def _give_back(flow: Flow, arcs: Indices) -> None:
    """Undo the flow in these arcs, which lose nothing, and close them."""
    for arc in arcs:
        flow.spare[flow.tail[arc]] += flow.room[arc + 1]
        flow.spare[flow.tail[arc + 1]] -= flow.room[arc + 1]
        flow.room[arc] = flow.room[arc + 1] = 0.0


@compiled
def _make_up(flow: Flow, since: int, begin: int, end: int) -> int:
    """Make up each shortfall, and return `end`; or else an hour that the island cannot outlast."""
    for node in range(flow.nodes[since, 0], flow.nodes[end - 1, -1] + 1):
        while flow.spare[node] < -_NOTHING_KWH:
            source, last = _nearest_spare(flow, node, begin, end)
            if source >= 0:
                _augment(flow, source, node)
            elif flow.spare[node] < -TRACE_KWH:
                return min(int((last - flow.tanks) // flow.nodes.shape[1]) + 1, end - 1)
            else:
                break
    return end


@compiled
def _nearest_spare(flow: Flow, target: int, begin: int, end: int) -> tuple[int, int]:
    """Dijkstra's search, backwards. Returns the source or -1, and the last node that it came to."""
    potential, distance, seen = flow.potential, flow.distance, flow.seen
    seen[0], distance[target] = target, 0.0
    # Of the `count` nodes seen, those before `tied` are no further than `reached`.
    scanned, tied, count = 0, 1, 1
    source, best, reached, last = -1, np.inf, 0.0, target
    while scanned < count:
        if scanned == tied:  # most nodes tie, so moving the nearest to the front beats a heap
            reached = np.inf
            for place in range(scanned, count):
                reached = min(reached, distance[seen[place]])
            for place in range(scanned, count):
                if distance[seen[place]] <= reached + _SAME_LENGTH:
                    seen[tied], seen[place] = seen[place], seen[tied]
                    tied += 1
        if reached >= best - _SAME_LENGTH:
            break
        node = seen[scanned]
        scanned, last = scanned + 1, max(last, node)
        low, high = flow.first[node], flow.first[node + 1]
        if node < flow.tanks:
            low, high = low + begin, low + end
        for place in range(low, high):
            arc = flow.entering[place]
            if flow.room[arc] <= _NOTHING_KWH:
                continue
            other = flow.tail[arc]
            further = reached + max(flow.length[arc] + potential[other] - potential[node], 0.0)
            if further >= min(distance[other], best) - 2 * _SAME_LENGTH:
                continue
            if distance[other] == np.inf:
                seen[count] = other
                if further <= reached + _SAME_LENGTH:
                    seen[tied], seen[count] = other, seen[tied]
                    tied += 1
                count += 1
            distance[other], flow.onward[other] = further, arc
            if flow.spare[other] > _NOTHING_KWH:
                source, best = other, further
    for place in range(count):
        if place < scanned and source >= 0:
            potential[seen[place]] += best - distance[seen[place]]
        distance[seen[place]] = np.inf
    return source, last


@compiled
def _augment(flow: Flow, source: int, target: int) -> None:
    node, drawn_kwh, arriving = source, flow.spare[source], 1.0
    while node != target:
        arc = flow.onward[node]
        if drawn_kwh * arriving > flow.room[arc]:
            drawn_kwh = flow.room[arc] / arriving
        node, arriving = flow.tail[arc ^ 1], arriving * flow.gain[arc]
    node, sent_kwh = source, min(drawn_kwh, -flow.spare[target] / arriving)
    flow.spare[source] -= sent_kwh
    while node != target:
        arc = flow.onward[node]
        flow.room[arc] -= sent_kwh
        node, sent_kwh = flow.tail[arc ^ 1], sent_kwh * flow.gain[arc]
        flow.room[arc ^ 1] += sent_kwh
    flow.spare[target] += sent_kwh
