"""Simulated time for a stream's reader and the threads that it starts."""

import math
import threading
from types import SimpleNamespace

from player.source.clock import Clock

UNIX_TIME_AT_ZERO = 1_800_000_000.0


class SimulatedClock(Clock):
    """Time moves only while every thread waits, and then one of them goes on.

    The threads are the test's own and those started through this clock. A server's thread that
    sleeps stands in for the thread that it is answering.
    """

    def __init__(self, time=0.0):
        self.time, self.skew = time, 0.0
        self._lock = threading.Lock()
        self._waiters = []
        self._threads = 1
        self._is_stopped = False

    def now(self):
        return self.time

    def unix_time(self):
        return UNIX_TIME_AT_ZERO + self.time + self.skew

    def start_thread(self, run, name):
        def counted():
            try:
                run()
            finally:
                self._count(-1)

        self._count(1)
        super().start_thread(counted, name)

    def sleep(self, seconds, token=None):
        self._wait(lambda: False, seconds, token)

    def wait(self, condition, is_ready, token, timeout=None):
        if not is_ready():
            condition.release()
            try:
                with token.waiting():
                    self._wait(is_ready, timeout, token)
            finally:
                condition.acquire()
        token.check()
        return is_ready()

    def stop(self):
        self._is_stopped = True

    def _count(self, change):
        with self._lock:
            self._threads += change
            self._pass_turn()

    def _wait(self, is_ready, seconds, token):
        def is_over():
            return self._is_stopped or (token is not None and token.is_cancelled)

        until = math.inf if seconds is None else self.time + seconds
        me = SimpleNamespace(is_ready=lambda: is_over() or is_ready(), until=until)
        me.turn = threading.Event()
        with self._lock:
            self._waiters.append(me)
            self._pass_turn()
        while not me.turn.wait(0.05):
            with self._lock:
                if is_over() and any(waiter is me for waiter in self._waiters):
                    self._release(me)
        if token:
            token.check()

    def _pass_turn(self):
        if len(self._waiters) < self._threads:
            return
        chosen = next((waiter for waiter in self._waiters if waiter.is_ready()), None)
        if not chosen:
            chosen = min(self._waiters, key=lambda waiter: waiter.until)
            assert chosen.until < math.inf, "every thread waits for ever"
            self.time = max(self.time, chosen.until)
        self._release(chosen)

    def _release(self, waiter):
        self._waiters = [other for other in self._waiters if other is not waiter]
        waiter.turn.set()
